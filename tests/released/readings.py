"""All that users read from the results that a release stored.

Run this with a release installed and its commit as the argument, to add its files. Never write those of an earlier
release again. The files named `version1` are those of 310ecf5, which had fewer kinds of result.
"""

import hashlib
import json
import lzma
import sys
import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

import scphylo as sp
from scphylo_data.inputs.prevalence_tree import PrevalenceTree

FOLDER = Path(__file__).parent


def copy_number_readings(adata):
    trees = ("truth", "sitka", "distance_tree")
    return {
        **{f"tree {key}": sp.get.tree(adata, key) for key in trees},
        **{f"events {key}": sp.get.events(adata, key) for key in (*trees, "clone", "ancestors")},
        **{f"states {key}": sp.get.copy_number(adata, key) for key in ("chisel", "corrected")},
        "haplotype": sp.get.copy_number(adata, "chisel", allele="B"),
        "markers": sp.get.markers(adata, "markers"),
        "marker table": sp.get.marker_table(adata, "sitka"),
        "posterior": sp.get.posterior(adata, "sitka"),
        "sample": sp.get.tree_samples(adata, "sitka")[-1],
        "trace means": sp.get.diagnostics(adata, "sitka")[["mean", "agreement"]],
        "clone tree": sp.get.clone_tree(adata),
        "clone profiles": sp.get.clone_profiles(adata),
        "ancestors": sp.get.ancestral_profiles(adata),
        "mismatches": sp.get.mismatches(adata),
        "removed": sp.get.removed(adata),
        "cells": adata.obs,
    }


def variant_readings(snvs):
    keys = ("truth", "place_snvs", "mo", "siclonefit", "scsnvcna")
    return {
        **{f"tree {key}": sp.get.tree(snvs, key) for key in keys},
        **{f"events {key}": sp.get.events(snvs, key) for key in keys},
        **{f"genotypes {key}": sp.get.genotypes(snvs, key) for key in (None, *keys)},
        **{f"posterior {key}": sp.get.posterior(snvs, key) for key in keys[1:]},
        "given tree": pd.DataFrame(sp.get.tree(snvs, "cn_tree").parent),
        "co-clustering": sp.get.co_clustering(snvs),
        "clone profiles": sp.get.clone_profiles(snvs, "siclonefit"),
        "order": sp.get.mutation_order(snvs),
        "cells": snvs.obs,
        "variants": snvs.var,
    }


def history_readings(adata):
    return {
        **{f"tree {key}": sp.get.tree(adata, key) for key in ("sitka", "resolved")},
        **{f"supports {key}": sp.get.supports(adata, key) for key in ("sitka", "resolved")},
        **{f"events {key}": sp.get.events(adata, key) for key in ("sitka", "clone", "clone_sub", "ancestors")},
        **{f"clone tree {key}": sp.get.clone_tree(adata, key) for key in ("clone", "clone_sub")},
        **{f"clone profiles {key}": sp.get.clone_profiles(adata, key) for key in ("clone", "clone_sub")},
        "ancestors": sp.get.ancestral_profiles(adata),
        "states": sp.get.copy_number(adata, "call_cn"),
        "marker table": sp.get.marker_table(adata, "sitka"),
        "posterior": sp.get.posterior(adata, "sitka"),
        "cells": adata.obs,
    }


def panel_readings(snvs):
    return {
        "tree": sp.get.tree(snvs, "siclonefit"),
        "events": sp.get.events(snvs, "siclonefit"),
        "genotypes": sp.get.genotypes(snvs, "siclonefit"),
        "posterior": sp.get.posterior(snvs, "siclonefit"),
        "co-clustering": sp.get.co_clustering(snvs),
        "clone profiles": sp.get.clone_profiles(snvs, "siclonefit"),
        "clone tree": sp.get.clone_tree(snvs, "siclonefit"),
        "cells": snvs.obs,
        "variants": snvs.var,
    }


READINGS = {
    "copy_number": copy_number_readings,
    "variants": variant_readings,
    "history": history_readings,
    "panel": panel_readings,
}


def digests(path):
    """A short hash of each reading, whose numbers are rounded."""
    kind = path.stem.partition("_")[2]
    readings = READINGS[kind](anndata.read_h5ad(path))
    texts = {
        name: found.to_newick(supports=True, events=True)
        if isinstance(found, sp.Tree)
        else found.to_csv(float_format="%.5g", lineterminator="\n")
        for name, found in readings.items()
    }
    return {name: hashlib.sha256(text.encode()).hexdigest()[:12] for name, text in texts.items()}


def analysed_history():
    """Called cells with a doubled clone and subclones, and all that is inferred from them."""
    adata = sp.datasets.tumour_reads(80)
    sp.tl.call_cn(adata)
    sp.tl.sitka(adata, layer="call_cn", n_chains=2, n_draws=4)
    sp.tl.clones(adata, tree="sitka", layer="call_cn")
    sp.tl.ancestral_profiles(adata, tree="sitka", layer="call_cn")
    sp.tl.sitka(adata, layer="call_cn", preset="cell", n_chains=2, n_draws=4, key_added="resolved")
    # The counts are no result, and would make the file large.
    adata.X = None
    for name in [name for name in adata.layers if not name.startswith(("call_cn", "truth"))]:
        del adata.layers[name]
    return adata


def analysed_panel():
    snvs = sp.datasets.panel(60, n_sites=8)
    sp.tl.siclonefit(snvs)
    return snvs


def write_files(release):
    cn = sp.sim.read_counts(30, bin_size=30_000_000)
    sp.tl.chisel(cn, n_clusterings=3, min_clone_cells=3)
    sp.pp.qc_metrics(cn)
    sp.pp.flag_replicating(cn)
    sp.pp.filter_cells(cn)
    sp.pp.correct_ploidy(cn)
    sp.pp.markers(cn)
    sp.tl.sitka(cn, n_chains=2, n_draws=4)
    sp.tl.clones(cn)
    sp.tl.mismatches(cn)
    sp.tl.ancestral_profiles(cn)
    snvs = sp.sim.snv_reads(cn, n_snvs=6, depth=10)
    sp.pp.call_genotypes(snvs)
    sp.tl.place_snvs(snvs, cn)
    sp.tl.mo(snvs, tree="truth")
    sp.tl.siclonefit(snvs, n_chains=2, n_draws=4, doublets=True)
    given = sp.Tree([-1, 0, 0], names="abc")
    PrevalenceTree(
        given, np.array([1, 0.8, 0.2]), np.ones((6, 3), bool), np.tile([False, True, True], (snvs.n_obs, 1))
    ).store(snvs)
    sp.tl.scsnvcna(snvs, n_restarts=2, n_draws=4)
    sp.tl.distance_tree(cn)
    analysed = {"copy_number": cn, "variants": snvs, "history": analysed_history(), "panel": analysed_panel()}
    for kind, adata in analysed.items():
        path = FOLDER / f"{release}_{kind}.h5ad"
        if not path.with_suffix(".json").exists():
            adata.write_h5ad(path)
            path.with_suffix(".json").write_text(json.dumps(digests(path), indent=1) + "\n")
            path.with_suffix(".h5ad.xz").write_bytes(lzma.compress(path.read_bytes()))
            path.unlink()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write_files(sys.argv[1])
