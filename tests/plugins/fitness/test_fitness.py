"""Fitness: the model against plain definitions, and the tool as users call it."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import special, stats

import scphylo as sp
from scphylo_fitness import model
from support.data import real

GROWING = {"A": [180, 150, 100, 50, 20], "B": [10, 40, 90, 145, 178], "C": [10, 10, 10, 5, 2]}


def cells(counts, times=None, **columns):
    table = pd.DataFrame(counts, index=times).rename_axis("time").melt(var_name="clone", ignore_index=False)
    obs = table.reset_index()
    obs = obs.loc[obs.index.repeat(obs["value"]), ["time", "clone"]].reset_index(drop=True)
    return AnnData(obs=obs.assign(**columns).rename(index=str))


def fitted(adata, **options):
    sp.tl.fitness(adata, "time", **options)
    return sp.get.fitness(adata).set_index("clone")


def prior_draws(counts, steps, drift, rate_spread, n_draws):
    """The unknowns, drawn forwards in time as the manual's formula says."""
    random = np.random.default_rng(0)
    n_clones = counts.shape[1]
    shares = (counts + 0.5) / (counts + 0.5).sum(axis=1, keepdims=True)
    rates = random.normal(0, rate_spread, (n_draws, n_clones))
    sizes = [random.normal(0, 5, (n_draws, n_clones))]
    for time, step in enumerate(steps):
        variance = drift**2 * step / (n_clones * (shares[time] + shares[time + 1]) / 2)
        sizes.append(random.normal(sizes[-1] + rates * step, np.sqrt(variance)))
    return np.stack([*sizes, rates], axis=1)


def test_the_prior_is_that_of_the_formula():
    counts = np.array([[30.0, 2], [20, 9], [11, 25]])
    steps = np.array([0.25, 0.75])
    draws = prior_draws(counts, steps, 1.5, 2, 200_000).reshape(-1, 8)
    precision = model.prior_precision(counts, steps, 1.5, 2)
    assert np.allclose(precision @ np.cov(draws.T), np.eye(8), atol=0.1)


def test_the_laplace_approximation_agrees_with_weighted_draws_from_the_prior():
    counts = np.array([[14.0, 6], [9, 11], [5, 15]])
    steps = np.array([0.5, 0.5])
    plain = []
    approximate = []
    for drift, rate_spread in [(0.3, 2), (2, 0.5)]:
        draws = prior_draws(counts, steps, drift, rate_spread, 300_000)
        log_weights = (counts * special.log_softmax(draws[:, :-1], axis=2)).sum(axis=(1, 2))
        weights = special.softmax(log_weights)
        advantage = draws[:, -1] @ [-1, 1]
        posterior = model.fit(counts, model.prior_precision(counts, steps, drift, rate_spread), np.zeros(8))

        spread = np.sqrt(np.cov(advantage, aweights=weights))
        assert posterior.mode[-2:] @ [-1, 1] == pytest.approx(weights @ advantage, abs=0.15 * spread)
        assert np.sqrt([-1, 1] @ posterior.rate_covariance @ [-1, 1]) == pytest.approx(spread, rel=0.06)
        plain.append(special.logsumexp(log_weights) - np.log(len(draws)))
        approximate.append(posterior.log_evidence)
    assert approximate == pytest.approx(plain, abs=0.1)


def test_a_steady_rise_is_selection():
    table = fitted(cells(GROWING))
    slope = stats.linregress(range(5), np.log(np.divide(GROWING["B"], GROWING["A"]))).slope
    assert 0 < table.loc["B", "low"] < slope < table.loc["B", "high"]
    assert table.loc["B", "p_fittest"] > 0.95
    assert table.loc["A", ["fitness", "low", "high", "reference"]].tolist() == [0, 0, 0, "A"]


def test_a_jump_and_its_reversal_are_drift():
    table = fitted(cells({"A": [900, 500, 950, 400, 600], "B": [100, 500, 50, 600, 400]}))
    assert table.loc["B", "low"] < 0 < table.loc["B", "high"]


@pytest.mark.parametrize(
    ("times", "unit"),
    [
        ([0, 30, 60, 90, 120], 30),
        (["X2", "X6", "X10", "X14", "X18"], 4),
        (pd.date_range("2020-01-01", periods=5, freq="7D"), 7),
    ],
)
def test_the_unit_of_time_only_scales_the_result(times, unit):
    columns = ["fitness", "low", "high"]
    assert np.allclose(fitted(cells(GROWING, times))[columns] * unit, fitted(cells(GROWING))[columns], atol=1e-6)


def test_arms_are_fitted_alone_and_can_share_a_founder():
    treated = cells(GROWING, arm="treated").obs
    control = cells({"A": [170, 175, 180], "B": [12, 9, 8]}, [1, 2, 3], arm="control").obs
    adata = AnnData(obs=pd.concat([treated, control], ignore_index=True).rename(index=str))
    table = fitted(adata, by="arm", founder=0).set_index("arm", append=True)
    assert table.loc[("B", "control"), "n_cells"] == 10 + 29
    assert table.loc[("B", "control"), "low"] < 0 < table.loc[("B", "treated"), "low"]


def test_normal_cells_are_no_clone():
    assert list(fitted(cells(GROWING | {"normal": [5, 50, 5, 90, 5]})).index) == ["A", "B", "C"]


def test_two_time_points_get_a_warning():
    with pytest.warns(sp.ScphyloWarning, match="cannot tell selection from drift"):
        fitted(cells({"A": [50, 20], "B": [5, 40]}))


@pytest.mark.parametrize(
    ("adata", "options", "message"),
    [
        (cells({"A": [5], "B": [5]}), {}, "only one time point"),
        (cells({"A": [5, 5, 5]}), {}, "only one clone"),
        (cells(GROWING, list("vwxyz")), {}, "have no order"),
        (cells(GROWING), {"reference": "Z"}, "'Z' has no cells"),
        (cells(GROWING), {"founder": 2}, "must be the first time point"),
        (cells(GROWING), {"by": "arm"}, "arm"),
    ],
)
def test_bad_input_is_refused(adata, options, message):
    with pytest.raises(sp.InputError, match=message):
        fitted(adata, **options)
    assert not adata.uns


def test_the_fittest_clones_are_those_of_fitclone():
    for _, series in pd.read_csv(real("studies/fitness_series.csv")).groupby("datasetname"):
        counts = series.pivot_table("ncells", "timepoint", "clone_name", "sum", fill_value=0)
        table = fitted(cells(counts)).query("n_cells >= 30")
        published = series.groupby("clone_name")["mean_1_plus_s"].first()[table.index]
        assert table["fitness"].idxmax() == published.idxmax()
