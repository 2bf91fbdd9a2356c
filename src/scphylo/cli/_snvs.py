"""The option --snvs of `scphylo run`: getting the cells' reads at SNVs, and placing those on the tree."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import anndata
from anndata import AnnData

import scphylo as sp
from scphylo.cli._detection import holds_alignments
from scphylo.cli._folder import SNV_COUNTS, OutputFolder
from scphylo.cli._messages import say
from scphylo_api.io._alignments import alignment_files
from scphylo_api.io._libraries import named_files
from scphylo_core.runtime.errors import examples
from scphylo_data.formats.variants.vcf import is_vcf
from scphylo_data.inputs.genotypes import has_counts
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.samples import LIBRARY
from scphylo_data.text.source import Source

# The options that choose the reads and the cells, for SNVs as for bins.
_COUNTING_OPTIONS = ("reference", "chromosomes", "cell_tag", "barcodes", "min_reads")


def check_snv_file(path: Path, input: Path) -> None:
    """Refuse a file that cannot go with this input, before the long work of counting."""
    source = Source(path)
    if holds_alignments(input) and not is_vcf(source):
        raise source.error("with alignments, --snvs takes the sites to count, as VCF or BCF.")


def read_snv_reads(
    path: Path, inputs: list[Path], cn: AnnData, folder: OutputFolder, reading: Mapping[str, Any], n_jobs: int | None
) -> AnnData:
    """The reads of the cells of `cn` at SNVs: counted in the `inputs` if those are alignments, or else read."""
    if holds_variants(cn):
        raise sp.InputError(f"--snvs places SNVs on a tree of copy numbers, but {inputs[0]} holds variants. Drop it.")
    if holds_alignments(inputs[0]):
        options = {name: reading.get(name) or None for name in _COUNTING_OPTIONS}
        snvs = _count(inputs, cn, {**options, "sites": path, "n_jobs": n_jobs})
        folder.keep_counts(snvs, SNV_COUNTS, "--snvs")
        return snvs

    snvs = sp.io.read_snv(path)
    if not has_counts(snvs):
        raise sp.InputError(
            f"{path} has no read counts of cells. Sites alone can be counted only if the input is BAM or CRAM."
        )
    if not snvs.obs_names.isin(cn.obs_names).any():
        raise sp.InputError(
            f"{path} has none of the input's cells: they are named like {examples(snvs.obs_names)}, and the input's "
            f"like {examples(cn.obs_names)}. For other cells of the same tumour, use `scphylo scsnvcna`."
        )
    return snvs


def _count(inputs: list[Path], cn: AnnData, options: dict[str, Any]) -> AnnData:
    """The counts at SNVs for just the cells of `cn`, under the names that they have there."""
    if LIBRARY not in cn.obs:
        snvs = sp.io.count_snvs(inputs if len(inputs) > 1 else inputs[0], **options)
        return snvs[snvs.obs_names.isin(cn.obs_names)].copy()

    paths = named_files(inputs if len(inputs) > 1 else alignment_files(inputs[0]))
    parts = []
    for library, cells in cn.obs.groupby(LIBRARY, observed=True).groups.items():
        path = Path(paths[str(library)])
        part = sp.io.count_snvs(path if path.is_dir() else {str(library): path}, **options)
        # If two libraries share a name, all cells have got their library after theirs.
        part.obs_names = part.obs_names.where(part.obs_names.isin(cells), part.obs_names + f"-{library}")
        parts.append(part[part.obs_names.isin(cells)])
    return anndata.concat(parts, merge="first", uns_merge="first")


def place(snvs: AnnData, cn: AnnData, layer: str | None, n_jobs: int | None) -> AnnData:
    """The variants of the cells that are still in `cn`, placed on its tree, and with its clones."""
    snvs = snvs[snvs.obs_names.isin(cn.obs_names)].copy()
    say("place", f"placing {snvs.n_vars:,} SNVs by the reads of {snvs.n_obs:,} cells")
    sp.tl.place_snvs(snvs, cn, tree="sitka", layer=layer, n_jobs=n_jobs)
    snvs.obs["clone"] = cn.obs["clone"]
    return snvs
