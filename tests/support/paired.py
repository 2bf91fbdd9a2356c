"""Three ovarian lines with SNV reads and copy numbers, and the yardstick of hidden reads."""

import numpy as np
import pandas as pd

import scphylo as sp


def ovarian(folder):
    """The copy numbers, the SNVs, and what is known of each cell."""
    cells = pd.read_csv(folder / "cells.csv", index_col=0)
    return sp.io.read_cn(folder / "states.csv.gz"), sp.io.read_snv(folder / "snv_counts.csv.xz"), cells


def hidden_loss(snvs, cn, seed=0, **options):
    """The log loss on a fifth of the covered entries of the cells that have states, each counted as one read."""
    alt, total = (snvs.layers[name].toarray() for name in ("alt", "total"))
    is_scored = (total > 0) & snvs.obs_names.isin(cn.obs_names)[:, None]
    is_hidden = is_scored & (np.random.default_rng(seed).random(total.shape) < 0.2)
    shown = snvs.copy()
    shown.layers["alt"] = alt * ~is_hidden
    shown.layers["total"] = total * ~is_hidden
    sp.tl.place_snvs(shown, cn, **options)
    chances = np.nan_to_num(shown.layers["place_snvs_posterior"])
    share = alt / np.maximum(total, 1)
    visible = chances * (is_scored & ~is_hidden)
    level = ((visible * share).sum(axis=0) + 1) / (visible.sum(axis=0) + 2)
    predicted = (chances * level + (1 - chances) * 0.002)[is_hidden]
    share = share[is_hidden]
    return float(-np.mean(share * np.log(predicted) + (1 - share) * np.log1p(-predicted)))


def calibration_error(chances, truth):
    """The mean gap between probability and truth, over bands from 0.05 to 0.95, weighed by their entries."""
    chances = chances.ravel()
    truth = truth.ravel()
    bands = pd.DataFrame({"gap": chances - truth}).groupby(pd.cut(chances, np.linspace(0.05, 0.95, 10)), observed=True)
    return float(bands["gap"].sum().abs().sum() / bands.size().sum())


def crc2(path):
    """Deep reads, and the chain of the cells' copy-number profiles."""
    snvs = sp.io.read_snv(path)
    return snvs, sp.Tree([-1, 0, 3, 1], snvs.obs_names, snvs.obs["c"].astype(int))
