"""`preset="cell"` for point mutations: from calls or reads to a Result."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import ChainRunner, Result, Tree, draw_samples, new_stream, variant_events
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.read_model import Tally
from scphylo_core.runtime.parallel import interruptible
from scphylo_core.tree.reshape import under_new_root
from scphylo_core.tree.splits import Topology
from scphylo_sitka import run_lengths
from scphylo_sitka.backbone import with_transfer_supports
from scphylo_sitka.options import Options, Run
from scphylo_sitka.resolve.messages import Messages
from scphylo_sitka.result import check_agreement
from scphylo_sitka.variants.chain import RegraftChain
from scphylo_sitka.variants.consensus import most_credible
from scphylo_sitka.variants.errors import CallErrors, ReadErrors
from scphylo_sitka.variants.mutations import branch_mutations, mutation_probabilities
from scphylo_sitka.variants.private import SiteKinds, site_kinds
from scphylo_sitka.variants.start import Start, climb

# The most draws of each chain that serve for transfer supports and for the chains' agreement.
_COMPARED_PER_CHAIN = 6


def fit_variants(snvs: AnnData, observed: Ints | tuple[Ints, Ints], options: Options, run: Run) -> Result:
    """The binary tree of the cells, with their genotypes. `observed` is the calls, or the variant and total reads."""
    if isinstance(observed, tuple):
        start = climb(Tally.of(*observed), ReadErrors())
    else:
        start = climb(Tally.of(observed > 0, observed >= 0), CallErrors())
    length = options.run_length(run_lengths.for_variants(snvs.n_obs, snvs.n_vars))
    chains = _sample(start, options.n_chains, length, run)

    parent, exact_supports = most_credible([draw for chain in chains for draw in chain.draws])
    # The normal genome becomes one more node, above the last ancestor of all cells.
    exact_supports = np.append(exact_supports, np.nan)
    messages = interruptible(start.model.messages, parent)
    kinds = site_kinds(messages)
    tree = _as_tree(messages, kinds, exact_supports, snvs)

    stride = 1 + length.n_draws // _COMPARED_PER_CHAIN
    compared = [[Topology(draw, tree.cell_nodes) for draw in chain.draws[::stride]] for chain in chains]
    probabilities = mutation_probabilities(messages, kinds)
    return Result(
        tree=with_transfer_supports(tree, itertools.chain.from_iterable(compared)),
        length_unit="mutations",
        layers={"posterior": probabilities, "genotypes": (probabilities > 0.5).astype(np.int8)},
        tables={"supports": pd.DataFrame({"exact": exact_supports})},
        traces={"log_likelihood": np.array([chain.trace for chain in chains]).squeeze(axis=2)},
        uns={
            "data": "reads" if isinstance(start.errors, ReadErrors) else "calls",
            "errors": start.errors.as_dict(),
            "private_share": float(1 - kinds.follows_tree.mean()),
            "burn_in": length.burn_in,
            "agreement": check_agreement(compared, snvs.n_obs),
        },
    )


def _sample(start: Start, n_chains: int, length: run_lengths.RunLength, run: Run) -> list[RegraftChain]:
    """The chains at the end of their runs, all from the same start."""
    chains = [RegraftChain(start.parent, new_stream(run.random)) for _ in range(n_chains)]
    step = partial(RegraftChain.step, model=start.model)
    runner = ChainRunner(step, chains, run.n_jobs, run.executor, run.checkpoint)
    return draw_samples(runner, "sitka", burn_in=length.burn_in, n_draws=length.n_draws, thin=length.thin)


def _as_tree(messages: Messages, kinds: SiteKinds, supports: Floats, snvs: AnnData) -> Tree:
    """The tree of `messages` below the normal genome, with its mutations as events and its lengths in mutations."""
    changes, lengths = branch_mutations(messages, kinds)
    sites = changes["site"].to_numpy()
    events = variant_events(snvs, changes["node"].to_numpy(), changes["support"].to_numpy(), sites)
    events["kind"] = np.where(changes["is_gain"], "snv", "snv_loss")
    return Tree(
        under_new_root(messages.parent),
        snvs.obs_names,
        np.arange(snvs.n_obs),
        lengths=np.append(lengths, 0),
        supports=supports,
        events=events,
    )
