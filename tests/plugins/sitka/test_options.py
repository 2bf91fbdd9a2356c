"""No option is ignored in silence, and a result is credited to the method that made it."""

from functools import cache

import pytest

import scphylo as sp
from support.data import contents, unchanged

pytestmark = pytest.mark.filterwarnings("ignore::scphylo.ConvergenceWarning")

# Tempering shows only once replicas swap, so burn-in has to be long enough to tune their ladder.
SHORT_RUN = {"n_chains": 2, "burn_in": 10, "n_draws": 3}
# For each option of the model or the run, a value that no preset has by default.
OTHER_VALUES = {
    "fp_bound": 0.02,
    "fn_bound": 0.02,
    "n_chains": 3,
    "n_temperatures": 2,
    "burn_in": 2,
    "n_draws": 4,
    "thin": 3,
    "estimator": "trace",
}


@cache
def sample(kind):
    if kind == "variants":
        return sp.sim.clonal_snvs(30, n_sites=20, n_clones=3)
    return sp.sim.copy_number(30, n_bins=300, jitter=0.5, fp=0.01, fn=0.01)


def fit(kind, preset, **options):
    """The tree and the traces of a short run."""
    adata = sp.tl.sitka(sample(kind), preset=preset, copy=True, **SHORT_RUN | options)
    return sp.get.tree(adata, "sitka").to_newick(supports=True, events=True), contents(adata.uns["sitka"]["traces"])


@pytest.mark.parametrize(
    ("kind", "preset"),
    [
        ("copy numbers", "clone"),
        ("copy numbers", "cell"),
        ("copy numbers", "paper"),
        ("variants", "clone"),
        ("variants", "paper"),
    ],
)
def test_every_option_changes_a_fit_to_markers(kind, preset):
    default = fit(kind, preset)
    other_values = OTHER_VALUES | {"errors": "marker" if preset == "paper" else "global"}
    ignored = [name for name, value in other_values.items() if fit(kind, preset, **{name: value}) == default]
    assert ignored == []


@pytest.mark.parametrize("name", ["n_chains", "burn_in", "n_draws", "thin"])
def test_the_tree_of_single_cells_from_variants_obeys_the_run_lengths(name):
    assert fit("variants", "cell", **{name: OTHER_VALUES[name]}) != fit("variants", "cell")


@pytest.mark.parametrize("name", ["n_temperatures", "estimator"])
def test_the_tree_of_single_cells_from_variants_warns_of_options_without_effect(name):
    with pytest.warns(sp.ScphyloWarning, match=f"`{name}` has no effect"):
        given = fit("variants", "cell", **{name: OTHER_VALUES[name]})
    assert given == fit("variants", "cell", n_temperatures=1, estimator="greedy")


@pytest.mark.parametrize(("name", "value"), [("errors", "global"), ("fp_bound", 0.1), ("fn_bound", 0.1)])
def test_the_tree_of_single_cells_from_variants_refuses_an_error_model(name, value):
    snvs = sample("variants")
    with unchanged(snvs), pytest.raises(sp.InputError, match=f"`{name}` is for markers"):
        sp.tl.sitka(snvs, preset="cell", **{name: value})


@pytest.mark.parametrize("preset", ["clone", "cell", "paper"])
def test_only_the_papers_preset_is_credited_to_the_paper_alone(preset):
    adata = sp.tl.sitka(sample("copy numbers"), preset=preset, copy=True, **SHORT_RUN)
    citation = sp.tl.sitka.backend.citation(adata.uns["sitka"]["params"])
    assert citation.endswith("Salehi, Dorri et al. (2023), Peer Community Journal 3, e63. doi:10.24072/pcjournal.292")
    assert ("scphylo's own" in citation) == (preset != "paper")
