"""Resolving a tree down to single cells, by a likelihood in which markers may arise again or be lost.

On every branch a marker is gained or lost with its own two probabilities, and each cell shows it with the
marker's own error rates. All four are learned. `docs/sitka.md` has the reasons.
"""
