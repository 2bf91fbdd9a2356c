"""Refining a sampled tree under a model in which events recur, and one calling error counts once.

Each node has its own profile of markers. Branches that do not beat the sample's noise are collapsed, cells go to
their likeliest node, and subtrees move to where they need the fewest changes. `docs/sitka.md` has the reasons.
"""
