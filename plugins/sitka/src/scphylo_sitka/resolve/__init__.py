"""Resolving a tree down to single cells, by a likelihood in which markers may arise again or be lost.

On every branch a marker is gained or lost with its own two probabilities, and each cell's call of it has the
marker's own two error rates. All four rates are learned. `docs/sitka.md` has the reasons.
"""
