"""A Markov chain over binary trees, which draws a new place for every subtree in each scan."""

from dataclasses import dataclass, field

from scphylo.plugin import Recorder
from scphylo_core.numerics.arrays import Array, Ints
from scphylo_sitka.resolve.messages import WEIGHT
from scphylo_sitka.resolve.regraft import Reach, regraft_all
from scphylo_sitka.variants.model import MutationModel, site_log_likelihoods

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
            log_likelihood = (tree.model[WEIGHT] * site_log_likelihoods(tree)).sum()
            self.trace.append((log_likelihood,))
            if self.is_due:
                self.draws.append(self.parent)
        regraft_all(tree, _REACH, self.stream)
        self.parent = tree.parent
        self.has_started = True
