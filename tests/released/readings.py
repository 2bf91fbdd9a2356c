"""All that users read from the stored results of one format version.

Run this once for each new format version, to add its files. Never write those of an earlier one again.
"""

import hashlib
import json
import lzma
import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

import scphylo as sp
from scphylo_data.inputs.prevalence_tree import PrevalenceTree
from scphylo_data.storage.record import FORMAT_VERSION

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


def digests(path):
    """A short hash of each reading, whose numbers are rounded."""
    readings = (variant_readings if "variants" in path.name else copy_number_readings)(anndata.read_h5ad(path))
    texts = {
        name: found.to_newick(supports=True, events=True)
        if isinstance(found, sp.Tree)
        else found.to_csv(float_format="%.5g", lineterminator="\n")
        for name, found in readings.items()
    }
    return {name: hashlib.sha256(text.encode()).hexdigest()[:12] for name, text in texts.items()}


def write_files():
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
    sp.tl.siclonefit(snvs, n_chains=2, n_draws=4, thin=1, doublets=True)
    given = sp.Tree([-1, 0, 0], names="abc")
    PrevalenceTree(
        given, np.array([1, 0.8, 0.2]), np.ones((6, 3), bool), np.tile([False, True, True], (snvs.n_obs, 1))
    ).store(snvs)
    sp.tl.scsnvcna(snvs, n_restarts=2, n_draws=4)
    sp.tl.distance_tree(cn)
    for kind, adata in (("copy_number", cn), ("variants", snvs)):
        path = FOLDER / f"version{FORMAT_VERSION}_{kind}.h5ad"
        if not path.with_suffix(".json").exists():
            adata.write_h5ad(path)
            path.with_suffix(".json").write_text(json.dumps(digests(path), indent=1) + "\n")
            path.with_suffix(".h5ad.xz").write_bytes(lzma.compress(path.read_bytes()))
            path.unlink()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write_files()
