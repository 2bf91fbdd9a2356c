"""Which of its two models `siclonefit` runs, whom it credits, and which options each model uses."""

from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import numpy as np
import pytest

import scphylo as sp
from scphylo_siclonefit import citation
from support.data import contents, unchanged

pytestmark = pytest.mark.filterwarnings("ignore::scphylo.ConvergenceWarning")

PAPER = {"preset": "paper", "burn_in": 2}
BINOMIAL = {"read_model": "binomial", "burn_in": 2}


@pytest.fixture
def snvs():
    return sp.datasets.panel(40, n_sites=6, n_clones=2)


def fit(snvs, **options):
    sp.tl.siclonefit(snvs, n_chains=2, n_draws=4, **options)
    return snvs.uns["siclonefit"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"data": "calls", "model": "ternary", "errors": "global", "doublet_rate": 0.2, "samples": "time"},
        {"doublets": False, "fp": 0.02, "fn": 0.1, "layer": "truth_genotypes", "n_chains": 2, "n_draws": 3},
    ],
)
def test_the_default_is_panel_tree(snvs, options):
    snvs.obs["time"] = np.arange(snvs.n_obs) % 2
    default = sp.tl.siclonefit(snvs, rng=3, key_added="fit", copy=True, **options)
    panel = sp.tl.panel_tree(snvs, rng=3, key_added="fit", copy=True, **options)

    np.testing.assert_array_equal(default.obs.pop("fit_certainty"), default.obs["fit_clone_probability"])
    assert default.uns["fit"]["extra"].pop("method") == "panel"
    for part in ("tree", "tables", "traces", "extra"):
        assert contents(default.uns["fit"][part]) == contents(panel.uns["fit"][part])
    # The labels of the nodes hold the id of their result.
    assert contents(default.obs.drop(columns="fit_node")) == contents(panel.obs.drop(columns="fit_node"))
    for slot in ("obsm", "var", "varm", "layers"):
        assert contents(dict(getattr(default, slot))) == contents(dict(getattr(panel, slot)))


def test_the_default_needs_panel_tree(snvs, monkeypatch):
    monkeypatch.setattr(sp.settings, "disabled_plugins", ["panel_tree"])
    with unchanged(snvs), pytest.raises(sp.InputError, match="'panel_tree' is needed"):
        fit(snvs)


@pytest.mark.parametrize(("options", "method"), [({}, "panel"), (PAPER, "paper"), (BINOMIAL, "paper")])
def test_the_model_that_ran_is_recorded_cited_and_diagnosed(snvs, options, method):
    record = fit(snvs, **options)
    assert record["extra"]["method"] == method
    assert ("Zafar" in citation(record["params"])) == (method == "paper")
    assert ("rhat" in sp.get.diagnostics(snvs)) == (method == "paper")
    np.testing.assert_array_equal(snvs.obs["siclonefit_certainty"], snvs.obs["siclonefit_clone_probability"])


def test_a_result_from_before_there_were_presets_is_the_published_model():
    assert "Zafar" in citation({"read_model": "mixture", "errors": "global"})


def test_the_panel_model_is_cited_once_under_both_names():
    assert citation({"preset": "panel", "read_model": "mixture"}) == sp.tl.panel_tree.backend.citation


@pytest.mark.parametrize(
    ("chosen", "unused"),
    [
        ({}, {"burn_in": 5}),
        ({}, {"thin": 2}),
        ({"doublets": False}, {"doublet_rate": 0.2}),
        (PAPER, {"doublet_rate": 0.2}),
        (PAPER, {"samples": "truth_clone"}),
        (PAPER | {"data": "calls"}, {"read_model": "binomial"}),
        (BINOMIAL, {"fp": 0.05}),
        (BINOMIAL, {"fn": 0.1}),
        (BINOMIAL, {"errors": "fixed"}),
    ],
    ids=str,
)
def test_an_option_without_effect_gets_one_warning(snvs, chosen, unused):
    [name] = unused
    result_without = fit(snvs, **chosen)["id"]
    with pytest.warns(sp.ScphyloWarning) as caught:
        result_with = fit(snvs, **chosen, **unused)["id"]
    [message] = [str(warning.message) for warning in caught if "has no effect" in str(warning.message)]
    assert message.startswith(f"`{name}")
    assert result_with == result_without


def test_the_default_hands_on_its_checkpoint_and_executor(snvs, tmp_path):
    plain = fit(snvs)["id"]
    with ThreadPoolExecutor(2) as pool, patch.object(pool, "submit", wraps=pool.submit) as submit:
        assert fit(snvs, executor=pool, checkpoint=tmp_path / "run")["id"] == plain
    assert submit.called
    assert (tmp_path / "run").exists()
    assert fit(snvs, checkpoint=tmp_path / "run")["id"] == plain
