"""A Markov chain over binary trees, which draws a new place for every subtree in each scan."""

from dataclasses import dataclass, field

import numpy as np

from scphylo.plugin import Recorder
from scphylo_core.numerics.arrays import Array, Ints
from scphylo_sitka.resolve.messages import GAIN, ROOT_ODDS, Messages
from scphylo_sitka.resolve.regraft import Reach, regraft_all
from scphylo_sitka.variants.model import MutationModel

# A branch that is this many log units worse than the best is hardly ever drawn, so the search need not go beyond it.
_REACH = Reach(radius=10, slack=10.0)


@dataclass
class RegraftChain(Recorder):
    """A tree as its `parent` array, its random `stream`, and the `draws` that were retained."""

    parent: Ints
    stream: Array
    draws: list[Ints] = field(default_factory=list)
    has_started: bool = False

    def step(self, model: MutationModel) -> None:
        """Record the tree of the last scan, and then draw a new place for every subtree.

        In this order, one pass of messages serves both the log-likelihood and the regrafts.
        """
        tree = model.messages(self.parent)
        if self.has_started:
            self.trace.append((_log_likelihood(tree),))
            if self.is_due:
                self.draws.append(self.parent)
        regraft_all(tree, _REACH, self.stream)
        self.parent = tree.parent
        self.has_started = True


def _log_likelihood(tree: Messages) -> float:
    """The log-likelihood of the tree, less that of no cell being mutated anywhere. Its messages must be current."""
    gain = tree.model[GAIN]
    root_odds = tree.model[ROOT_ODDS]
    is_root = tree.parent < 0
    # Each branch's message leaves out its likelihood if the site is unmutated at its top.
    of_branches = np.log(1 - gain + gain * tree.below[~is_root]).sum(dtype=float)
    of_root = np.log((1 + root_odds * tree.below[is_root]) / (1 + root_odds)).sum(dtype=float)
    return of_branches + of_root
