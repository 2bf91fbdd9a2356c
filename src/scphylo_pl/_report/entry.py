"""The report as users call it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from anndata import AnnData

from scphylo_api.get._names import GenesLike, find_genes
from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike, writable_file
from scphylo_data.inputs.samples import SAMPLE
from scphylo_data.inputs.trees import TreeLike, stored_tree_key
from scphylo_data.storage.checks import check_adata
from scphylo_data.storage.store import read_result, stored_keys
from scphylo_methods.clones.keys import clone_column, clones_of_tree
from scphylo_pl._explore.entry import viewer_data
from scphylo_pl._explore.page import Page, build_page
from scphylo_pl._parts.annotations import clone_bars, sample_bars
from scphylo_pl._parts.words import counted
from scphylo_pl._report.clones import CloneTable, clone_table
from scphylo_pl._report.counts import clone_sizes, tree_trust
from scphylo_pl._report.files import describe_files
from scphylo_pl._report.filters import find_filters
from scphylo_pl._report.messages import in_plain_words
from scphylo_pl._report.methods import describe_methods
from scphylo_pl._report.quality import count_rescaled_cells, describe_calls, describe_input
from scphylo_pl._report.sentences import describe_detection_limit, describe_misfits, describe_people, describe_snvs
from scphylo_pl._report.studies import StudyFacts, study_facts
from scphylo_pl._report.subject import Subject
from scphylo_pl._report.variants import variant_facts

_TEMPLATE = "_report/templates/report.html"
# Where `sp.run` records its tree, its genome, its genes and its warnings.
RUN_KEY = "scphylo_run"


def report(
    adata: AnnData,
    *,
    tree: TreeLike = None,
    key: str | None = None,
    color: str | Sequence[str] | None = None,
    layer: str | None = None,
    genome: PathLike | None = None,
    genes: GenesLike | None = None,
    snvs: AnnData | None = None,
    warnings: Sequence[str] | None = None,
    files: Sequence[str] | None = None,
    save: PathLike | None = None,
) -> Page | None:
    """Make the report of an analysis: one web page, which needs no network and can be sent to a colleague.

    It is written for a reader who does not know scphylo. A summary comes first. Then follow the clones, any shares by
    sample, fitness and migrations that `adata` holds, the viewer of :func:`~scphylo.pl.explore`, the checks of quality,
    and a paragraph of methods. The page holds every cell's name and values, so share it only as you would the data.

    Parameters
    ----------
    adata
        Cells by bins or by variants, after :func:`~scphylo.run` or after tools that stored a tree.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the tree of
        :func:`~scphylo.run`, or else the only stored tree.
    key
        Where the clones were stored; by default, those of the tree.
    color
        Columns of `obs` to show as bars; by default the clones, and any subclones, people, doublets and samples.
    layer
        The layer with the states or calls; by default, the one from which the tree was built.
    genome
        Name events by their bands in this genome: `"hg19"`, `"hg38"`, another that bioframe has, or a file like UCSC's
        cytoBand.txt. By default it is the genome that :func:`~scphylo.run` was given by name.
    genes
        The genes to search for and to name in events: a BED, GTF or GFF3 file, or a table of
        :func:`~scphylo.io.read_genes`. By default they are those that :func:`~scphylo.run` was given.
    snvs
        The same cells' variants, after :func:`~scphylo.tl.place_snvs`, to count for each clone.
    warnings
        Messages to list beside the warnings that :func:`~scphylo.run` recorded.
    files
        The names of the files that you send with the report. It says what each holds, if a command writes such a file.
    save
        An HTML file to write.

    Returns
    -------
    The page, which a notebook shows; or `None` if it is saved.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.run(adata)
    >>> sp.pl.report(adata, genome="hg38", save="report.html")
    """
    check_adata(adata)
    if save is not None and writable_file(save).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, so {save} must end in .html.")
    if tree is None and not stored_keys(adata, having="tree"):
        raise InputError("This AnnData holds no tree to report on. Call `sp.run` first.")
    run = _record_of_run(adata, tree)
    if run:
        tree = str(run["tree"])
        genome = genome or str(run["genome"]) or None
        if genes is None and "genes" in adata.uns[RUN_KEY]["tables"]:
            genes = read_result(adata, RUN_KEY).table("genes")
    tree_key = stored_tree_key(adata, tree)
    if layer is None and tree_key is not None:
        layer = read_result(adata, tree_key).params.get("layer")
    clones = _clones_key(adata, key, tree_key)
    gene_table = None if genes is None else find_genes(genes, adata)
    subject = Subject(adata, tree_key, clones, layer, genome, gene_table, snvs)
    if snvs is not None and not subject.has_clone_tree:
        raise InputError("`snvs` are reported on a tree of clones. Call `sp.tl.clones` first, or drop it.")
    if color is None:
        color = clone_bars(adata, subject.clone_column) + sample_bars(adata)

    data, notices = viewer_data(adata, tree, color, layer, genome, gene_table)
    facts = _gather_facts(subject)
    facts["has_haplotypes"] = not subject.has_variants and len(data["keys"]) > 1
    facts["warnings"] = _joined_warnings(run, warnings)
    facts["remarks"] = _plain_messages(run["remarks"]) if "remarks" in run else None
    facts["files"] = describe_files([files] if isinstance(files, str) else files or ())
    title = f"{facts['source'].file or 'A tumour'}: the ancestry of {counted(adata.n_obs, 'cell')}"
    page = build_page(_TEMPLATE, title, data, notices, **facts)
    if save is None:
        return replace(page, pictures=_main_pictures(facts["clones"], facts["studies"]))
    page.save(save)
    return None


def _gather_facts(subject: Subject) -> dict[str, Any]:
    """What the stored results tell, under the names that the templates use."""
    adata = subject.adata
    filters = find_filters(adata)
    n_removed = {noun: sum(one.n_removed for one in filters if one.noun == noun) for noun in ("cell", "bin", "variant")}
    source = describe_input(subject, n_removed)
    studies = study_facts(subject)
    facts = {
        "subject": subject,
        "source": source,
        "n_samples": adata.obs[SAMPLE].nunique() if sample_bars(adata) else 1,
        "trust": None if subject.tree_key is None else tree_trust(adata, subject.tree_key),
        "variants": variant_facts(subject),
        "studies": studies,
        "n_rescaled": count_rescaled_cells(subject),
        "filters": filters,
        "calls": describe_calls(subject),
        "methods": describe_methods(subject, source, filters, studies),
    }
    clones = subject.clones
    if clones is None:
        return facts | {"sizes": None, "clones": None, "sentences": {"detection_limit": ""}}

    sizes = clone_sizes(adata, clones)
    sentences = {
        "people": describe_people(adata, clones),
        "misfits": describe_misfits(adata, clones),
        "detection_limit": describe_detection_limit(adata, clones),
        "snvs": "" if subject.snvs is None else describe_snvs(adata, clones, subject.snvs),
    }
    return facts | {"sizes": sizes, "clones": clone_table(subject, sizes), "sentences": sentences}


def _main_pictures(clones: CloneTable | None, studies: StudyFacts) -> dict[str, bytes]:
    """The PNG files of the clone tree and of the shares by sample, which a command also writes beside the report."""
    pictures = {}
    for shares in studies.shares:
        if shares.by == SAMPLE:
            pictures["clone_shares"] = shares.picture.original
    if clones is not None and clones.picture is not None:
        pictures["clone_tree"] = clones.picture.original
    return pictures


def _record_of_run(adata: AnnData, tree: TreeLike) -> Mapping[str, Any]:
    """What `sp.run` recorded. It is empty if that made another tree than `tree`, or if its tree was since replaced."""
    if RUN_KEY not in stored_keys(adata):
        return {}
    record = read_result(adata, RUN_KEY).extra
    own_tree = str(record["tree"])
    is_wanted = tree is None or (isinstance(tree, str) and tree == own_tree)
    is_current = own_tree in stored_keys(adata) and adata.uns[own_tree]["id"] == record["tree_id"]
    return record if is_wanted and is_current else {}


def _clones_key(adata: AnnData, key: str | None, tree_key: str | None) -> str | None:
    """The key of the clones to report: `key` if it has any, or else those of the stored tree."""
    if key is None:
        return None if tree_key is None else clones_of_tree(adata, tree_key)
    read_result(adata, key)
    if clone_column(adata, key) is None:
        raise InputError(f"The result {key!r} has no clones. Cut its tree with `sp.tl.clones`, and give that key.")
    return key


def _joined_warnings(run: Mapping[str, Any], given: Sequence[str] | None) -> list[str] | None:
    """The given warnings and those of the run, each once; None if nobody recorded any."""
    if given is None and not run:
        return None
    messages = [given] if isinstance(given, str) else list(given or ())
    return _plain_messages([*messages, *run.get("warnings", ())])


def _plain_messages(messages: Sequence[str]) -> list[str]:
    """The messages in words for the report's reader, each once."""
    return list(dict.fromkeys(in_plain_words(str(message)) for message in messages))
