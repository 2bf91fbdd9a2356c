"""The runner of Markov chains that every sampler shares."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

from scphylo_core.parallel import run_tasks
from scphylo_core.progress import progress_bar

State = TypeVar("State")


@dataclass
class ChainRunner(Generic[State]):
    """Advances several chains side by side.

    A chain is a picklable state that holds its own random stream, so its course is the same on any
    number of threads and on any executor.

    Attributes
    ----------
    step
        Takes one step of a chain, in place. It should return within a fraction of a second.
    chains
        The states. After :meth:`advance` they may be new objects.
    """

    step: Callable[[State], None]
    chains: Sequence[State]
    n_jobs: int | None = None
    executor: Executor | None = None

    def __post_init__(self) -> None:
        self._report: Callable[[int], object] = lambda _: None

    @contextmanager
    def phase(self, description: str, n_steps: int | None) -> Iterator[None]:
        """Show one progress bar for the steps taken inside the block; `n_steps` is per chain, if known."""
        with progress_bar(description, n_steps and n_steps * len(self.chains), "scan") as bar:
            self._report = bar.update
            yield

    def advance(self, n_steps: int) -> None:
        """Take `n_steps` steps in every chain."""
        if self.executor is None:
            self._on_threads(n_steps)
        else:
            walk, report = partial(_walk, self.step, n_steps), partial(self._report, n_steps)
            self.chains = run_tasks(walk, self.chains, executor=self.executor, on_done=report)

    def _on_threads(self, n_steps: int) -> None:
        stopped, reporting = threading.Event(), threading.Lock()

        def walk(chain: State) -> None:
            for _ in range(n_steps):
                if stopped.is_set():
                    return
                self.step(chain)
                with reporting:
                    self._report(1)

        try:
            run_tasks(walk, self.chains, n_jobs=self.n_jobs)
        finally:
            stopped.set()


def _walk(step: Callable[[State], None], n_steps: int, chain: State) -> State:
    for _ in range(n_steps):
        step(chain)
    return chain
