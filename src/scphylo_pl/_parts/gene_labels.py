"""What variants and the regions of a panel are called in pictures and pages, given the genes that they lie in."""

import pandas as pd
from anndata import AnnData

from scphylo_api.get._names import SEPARATOR, GenesLike, genes_in_name, variant_genes
from scphylo_data.inputs.genotypes import variant_labels
from scphylo_pl._parts.drivers import DRIVERS

# The number of overlapping genes that one label names.
_MOST_GENES = 2


def labels_of_variants(snvs: AnnData, genes: GenesLike | None) -> pd.Series:
    """Return each variant's label by its name in `var`, with its gene in front unless the label has that already."""
    labels = variant_labels(snvs)
    if genes is None:
        return labels
    texts = []
    for label, its_genes in zip(labels, variant_genes(snvs, genes), strict=True):
        prefix = _genes_to_add(label, its_genes)
        texts.append(f"{prefix} {label}" if prefix else label)
    return pd.Series(texts, labels.index, dtype=object)


def label_of_region(name: str, genes: str) -> str:
    """Return the genes of a region, or its own name if it has none or that names one. `genes` are parted by commas."""
    return _genes_to_add(name, genes) or name


def _genes_to_add(label: str, joined_genes: str) -> str:
    """Return the genes for a label, as in `NF1` or `EVI2A/OMG`; empty if there are none, or the label names one.

    If there are well-known cancer genes among them, only those are named.
    """
    genes = [gene for gene in joined_genes.split(SEPARATOR) if gene]
    if genes_in_name(label, genes):
        return ""
    drivers = [gene for gene in genes if gene.upper() in DRIVERS]
    named = drivers or genes
    return "/".join(named[:_MOST_GENES]) + ("/…" if len(named) > _MOST_GENES else "")
