"""Variants in, Result out."""

from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import ChainRunner, Result, Tree, draw_samples, new_stream, variant_events
from scphylo_core.numerics.arrays import Ints
from scphylo_core.numerics.read_model import ReadModel, Tally
from scphylo_core.runtime.parallel import interruptible
from scphylo_core.tree.reshape import under_new_root
from scphylo_core.tree.splits import Topology, transfer_supports
from scphylo_sitka.cell_tree import branch_changes, smallest_large_clade
from scphylo_sitka.posterior import Run
from scphylo_sitka.result import check_agreement
from scphylo_sitka.variants.chain import CallErrors, Chain, climb, mutated_chances
from scphylo_sitka.variants.consensus import most_credible

# Scans to discard. The chains start from a tree that no regraft improves, and only have to part.
_BURN_IN = 3
# The entries that one chain visits over all of its scans, and the bounds on its draws.
_BUDGET = 2e7
_FEWEST_DRAWS = 8
_MOST_DRAWS = 60


def fit(
    snvs: AnnData,
    observed: Ints | tuple[Ints, Ints],
    run: Run,
    *,
    n_chains: int,
    burn_in: int | None,
    n_draws: int | None,
    thin: int | None,
) -> Result:
    """`observed` is the calls, or the variant and total reads."""
    is_reads = isinstance(observed, tuple)
    tally = Tally.of(*observed) if isinstance(observed, tuple) else Tally.of(observed > 0, observed >= 0)
    model, start, errors = climb(tally, ReadModel() if is_reads else CallErrors())
    chains = [Chain(start, new_stream(run.random)) for _ in range(n_chains)]
    runner = ChainRunner(partial(Chain.step, model=model), chains, run.n_jobs, run.executor, run.checkpoint)
    # Even with few sites, a scan tries hundreds of places for each cell.
    n_draws = n_draws or int(np.clip(_BUDGET / snvs.n_obs / max(snvs.n_vars, 500), _FEWEST_DRAWS, _MOST_DRAWS))
    burn_in = _BURN_IN if burn_in is None else burn_in
    chains = draw_samples(runner, "sitka", burn_in=burn_in, n_draws=n_draws, thin=thin or 1)

    parent, exact = most_credible([draw for chain in chains for draw in chain.draws])
    found = interruptible(model.messages, parent)
    cells = np.arange(snvs.n_obs)
    changes, lengths = branch_changes(found, np.arange(snvs.n_vars), np.ones(snvs.n_vars))
    events = variant_events(
        snvs, changes["node"].to_numpy(), changes["support"].to_numpy(), changes["marker"].to_numpy()
    )
    events["kind"] = np.where(changes["is_gain"], "snv", "snv_loss")
    exact = np.append(exact, np.nan)
    some = [[Topology(draw, cells) for draw in chain.draws[:: 1 + n_draws // 6]] for chain in chains]
    tree = Tree(under_new_root(parent), snvs.obs_names, cells, lengths=np.append(lengths, 0), events=events)
    large = np.flatnonzero(np.minimum(tree.sizes, tree.n_cells - tree.sizes) >= smallest_large_clade(tree.n_cells))
    supports = exact.copy()
    supports[large] = transfer_supports(Topology(tree.parent, cells), (draw for own in some for draw in own), large)
    chances = mutated_chances(found)
    return Result(
        tree=tree.replace(supports=supports),
        layers={"posterior": chances, "genotypes": (chances > 0.5).astype(np.int8)},
        tables={"supports": pd.DataFrame({"exact": exact})},
        traces={"log_likelihood": np.array([chain.trace for chain in chains])[..., 0]},
        uns={
            "length_unit": "mutations",
            "data": "reads" if is_reads else "calls",
            "errors": errors._asdict() if isinstance(errors, ReadModel) else asdict(errors),
            "burn_in": burn_in,
            "agreement": check_agreement(some, snvs.n_obs),
        },
    )
