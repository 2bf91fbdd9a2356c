"""What each preset settles."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    """What a preset settles, and users may override."""

    errors: str
    fp_bound: float
    fn_bound: float
    n_draws: int
    thin: int
    published: bool = False
    n_chains: int = 4
    n_temperatures: int = 1
    burn_in: int | None = None
    estimator: str = "greedy"


PRESETS = {
    "clone": Options("marker", fp_bound=0.5, fn_bound=0.5, n_draws=10, thin=1),
    "cell": Options("marker", fp_bound=0.5, fn_bound=0.5, n_draws=25, thin=1),
    "paper": Options("global", fp_bound=0.1, fn_bound=0.5, n_draws=50, thin=2, published=True),
}
