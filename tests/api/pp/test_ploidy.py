"""Telling a caller's wrong scale from a clone of another ploidy."""

import numpy as np
import pytest

import scphylo as sp
from scphylo_data.inputs.states import find_states
from scphylo_methods.copy_number.ploidy import find_scales
from support.data import cn, real, real_tumour


@pytest.mark.parametrize("factor", [2, 0.5])
def test_miscalled_cells_of_a_highly_polyploid_tumour(factor):
    adata = sp.io.read_cn(real_tumour("SA604"))[::4].copy()
    is_spoilt = np.arange(adata.n_obs) % 8 == 0
    adata.X[is_spoilt] = np.round(adata.X[is_spoilt] * factor)
    assert np.mean((find_scales(find_states(adata)).miscalled == factor) == is_spoilt) > 0.98


@pytest.mark.parametrize(
    "name",
    [
        "paired/ov2295/states.csv.gz",
        "copy_number/formats/scgenome_OV2295.h5ad",
        "copy_number/formats/cells_by_bins_T10.csv.gz",
    ],
)
def test_real_populations_of_two_ploidies_are_not_taken_for_miscalls(name):
    assert np.mean(find_scales(find_states(sp.io.read_cn(real(name)))).miscalled == 1) > 0.97


def test_a_doubled_clone_is_found_among_mostly_empty_wells():
    states = np.zeros((100, 60), int)
    states[:40] = 2
    states[:40, :10] = 3
    states[30:40] *= 2
    states[30:40, 40:] = 3
    scales = find_scales(find_states(cn(states)))
    assert list(scales.factor[[0, 30, 99]]) == [1, 2, 1]
    assert list(np.flatnonzero(scales.is_real)) == list(range(30, 40))
