"""The default model: a tree of mutations and losses of heterozygosity, with the cells summed out.

`docs/siclonefit.md` has the formulas.
"""
