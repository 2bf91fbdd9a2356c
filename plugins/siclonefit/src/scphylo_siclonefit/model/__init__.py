"""The model and its sampler, over arrays. `docs/siclonefit.md` gives the acceptance ratios."""
