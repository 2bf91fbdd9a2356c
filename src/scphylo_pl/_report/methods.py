"""The paragraph of methods: a sentence for each step that led to the report's results, in the order of the steps."""

import platform
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from scphylo_data.storage.record import package_version
from scphylo_data.storage.store import Stored, is_simulated, read_result, stored_keys
from scphylo_methods.clones.keys import clone_key
from scphylo_pl._parts.words import counted, listed
from scphylo_pl._report.filters import Filter
from scphylo_pl._report.quality import Input
from scphylo_pl._report.studies import StudyFacts
from scphylo_pl._report.subject import Subject
from scphylo_tl._host.hooks import Backend
from scphylo_tl._host.registry import registry

_LIBRARIES = ("anndata", "numpy", "numba", "scipy")
_PANEL_MODEL = "Clones, their genotypes and their tree were inferred with scphylo's panel model"
# What each of our tools did. Where a tool has several models, the key is the tool and its preset.
_STEPS = {
    "call_genotypes": "Genotypes were called from the read counts",
    "call_cn": "Total copy numbers and each cell's ploidy were called from the depths with scphylo's own caller",
    "chisel": "Haplotype-specific copy numbers were called with scphylo's implementation of CHISEL",
    "sitka clone": "A tree of the cells was inferred with scphylo's extension of sitka",
    "sitka cell": "A binary tree of the cells was inferred with scphylo's own search",
    "sitka paper": "A tree of the cells was inferred with scphylo's implementation of sitka",
    "distance_tree": "A tree of the cells was built from the distances between them",
    "panel_tree": _PANEL_MODEL,
    "siclonefit panel": _PANEL_MODEL,
    "siclonefit": "Clones, their genotypes and their tree were inferred with scphylo's implementation of SiCloneFit",
    "mo": "The mutations were placed on a tree of the cells with scphylo's implementation of MO",
    "scsnvcna": "The mutations were placed on a tree of copy-number clones with scphylo's implementation of SCsnvcna",
    "place_snvs": "Point mutations were placed on the tree by each cell's reads",
    "clones": "The tree was cut into clones, and the gains and losses on its branches were inferred from their cells",
    "clones of labels": "The clones were given, and their tree, gains and losses were inferred from their cells",
    "fitness": "Each clone's fitness was estimated from its share of the cells over time, allowing for drift",
    "seeding": "The fewest migrations that explain where the clones lie were found",
}
# The settings that a reader of the methods needs, wherever a step had them.
_SETTINGS = {
    "method": "method {}",
    "metric": "{} distance",
    "ploidy": "known ploidy {}",
    "n_clones": "{} clones requested",
    "n_chains": "{} independent runs",
    "rng": "random seed {}",
}


@dataclass(frozen=True)
class Methods:
    """The paragraph, the references that its numbers point to, and the software that made the page."""

    paragraph: str
    references: list[str]
    software: str


def describe_methods(subject: Subject, source: Input, filters: list[Filter], studies: StudyFacts) -> Methods:
    """Return the methods of the subject's results. Any other results that the AnnData holds are left out."""
    adata = subject.adata
    calling = [read_result(adata, key) for key in stored_keys(adata, tool="call_genotypes")]
    calling += [] if subject.calls is None else [subject.calls]
    inference = _inference_steps(subject, studies)
    citations = [citation for citation in map(_citation, [*calling, *inference]) if citation]
    references = list(dict.fromkeys(citations))

    sentences = [_input_sentence(subject, source, [*calling, *inference])]
    sentences += [_filter_sentence(one) for one in filters if one.noun == "bin"]
    sentences += [_step_sentence(stored, references) for stored in calling]
    sentences += [_filter_sentence(one) for one in filters if one.noun != "bin"]
    if subject.tree_key is None or is_simulated(adata, subject.tree_key):
        sentences.append("The tree of the cells was given.")
    sentences += [_step_sentence(stored, references) for stored in inference]
    if subject.genome is not None:
        sentences.append(f"Places are named by the bands of the genome {Path(subject.genome).name}.")

    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    software = f"scphylo {package_version()}, with {libraries} and Python {platform.python_version()}"
    return Methods(" ".join(filter(None, sentences)), references, software)


def _inference_steps(subject: Subject, studies: StudyFacts) -> list[Stored]:
    """Return the results of the tree, the clones, any placed SNVs and any studies."""
    adata = subject.adata
    keys = [subject.tree_key, subject.clones]
    if subject.clones is not None:
        keys.append(clone_key(adata, subject.clones))
    steps = [read_result(adata, key) for key in dict.fromkeys(keys) if key is not None and not is_simulated(adata, key)]
    if subject.snvs is not None:
        steps += [read_result(subject.snvs, key) for key in stored_keys(subject.snvs, tool="place_snvs")]
    return steps + [study.stored for study in (*studies.fitness, *studies.seeding)]


def _input_sentence(subject: Subject, source: Input, steps: list[Stored]) -> str:
    """Return the sentence on the data, and on the releases of scphylo that ran the `steps`."""
    if subject.has_variants:
        columns = f"at {counted(source.n_columns, 'variant')}"
    else:
        columns = f"in {counted(source.n_columns, 'bin')} of about {source.bin_size}"
    releases = sorted({str(step.record["versions"]["scphylo"]) for step in steps}) or [package_version()]
    cells = counted(source.n_cells, "cell")
    return f"The {source.values} of {cells} {columns} were analysed with scphylo {listed(releases)}."


def _filter_sentence(one: Filter) -> str:
    """Return the sentence on a filter, with only the checks that it could make; empty if it recorded none."""
    if not one.checks:
        return ""
    failures = listed((check.failure for check in one.checks), "or")
    outcome = f"{one.n_removed:,}" if one.n_removed else "none"
    return f"{one.noun.capitalize()}s were left out if they {failures}; this removed {outcome}."


def _step_sentence(stored: Stored, references: list[str]) -> str:
    """Return the sentence on one result, with its settings and the number of its reference."""
    params = stored.params
    sentence = _what_was_done(stored)
    settings = [text.format(_setting(params[name])) for name, text in _SETTINGS.items() if params.get(name) is not None]
    if settings:
        sentence += f" ({', '.join(settings)})"
    if citation := _citation(stored):
        sentence += f" [{references.index(citation) + 1}]"
    return f"{sentence}."


def _setting(value: Any) -> str:
    """Return a setting as text. A pair is a window."""
    is_pair = not isinstance(value, str) and hasattr(value, "__len__")
    return " to ".join(map(str, value)) if is_pair else str(value)


def _what_was_done(stored: Stored) -> str:
    """Return the words of `_STEPS` for a result. A tool that is not ours is only named."""
    tool = str(stored.record["tool"])
    params: Mapping[str, Any] = stored.params
    if tool == "sitka":
        return _STEPS[f"sitka {params.get('preset', 'clone')}"]
    if tool == "siclonefit" and stored.extra.get("method") == "panel":
        return _STEPS["siclonefit panel"]
    if tool == "clones" and (params.get("labels") or params.get("given_by")):
        return _STEPS["clones of labels"]
    return _STEPS.get(tool, f"The method “{tool.replace('_', ' ')}” was run")


def _citation(stored: Stored) -> str:
    """Return whose method made a result; empty if it was no back end, or one that is no longer installed."""
    offer = registry.find("backend", str(stored.record["tool"]))
    if offer is None or not isinstance(offer.feature, Backend):
        return ""
    citation = offer.feature.citation
    return citation(stored.params) if callable(citation) else citation
