"""The sitka model and its sampler, over plain arrays. Node i is marker i, and the last node is the root.

A cell *carries* the markers on the path from the root to its node. Its *call* of a marker is what was observed: 1, 0
or missing. Section numbers are those of Salehi, Dorri et al. (2023), and `docs/sitka.md` has the formulas.
"""
