"""The runner of Markov chains that every sampler shares."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Generic, TypeVar

from scphylo_core.mcmc.checkpoint import Checkpoint
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.parallel import ExecutorLike, Workers, run_tasks
from scphylo_core.runtime.progress import notify, progress_bar

State = TypeVar("State")

# Between rounds, chains come back from their workers and are saved. That should take a small share of the time.
_ROUND_SECONDS = 2.0
_ROUNDS_PER_SAVE = 20


class ChainRunner(Generic[State]):
    """Advances several chains side by side.

    A chain is a picklable state that holds its own random stream, so its course is the same on any
    number of threads, on any executor, and across a checkpoint.

    Parameters
    ----------
    step
        Takes one step of a chain, in place. It should return within a fraction of a second. The data belong
        in here, as with `functools.partial`, and not in the chains.
    chains
        The states at the start.
    n_jobs, executor
        Where to run.
    checkpoint
        A file to save the chains to, and to resume from.

    Attributes
    ----------
    chains
        The states now. They may be new objects.
    n_taken
        The steps that each has taken. After a resumption it does not start at 0.
    """

    def __init__(
        self,
        step: Callable[[State], object],
        chains: Sequence[State],
        n_jobs: int | None = None,
        executor: ExecutorLike | None = None,
        checkpoint: PathLike | None = None,
    ) -> None:
        self.chains = list(chains)
        self.n_taken = 0
        self._step = step
        self._n_jobs = n_jobs
        self._path = checkpoint
        self._workers = None if executor is None else Workers(partial(_walk, step), n_jobs, executor)
        self._checkpoint: Checkpoint | None = None
        self._report: Callable[[int], object] = lambda _: None
        self._stride = 1

    def resume(self, plan: object) -> None:
        """Take up the checkpoint, if there is one. `plan` holds the settings that neither step nor chains do."""
        if self._path is not None:
            self._checkpoint = Checkpoint(self._path, [self._step, self.chains, plan])
            if (saved := self._checkpoint.load()) is not None:
                self.n_taken, self.chains = saved
                notify(f"scphylo: resuming from {self._path}, after {self.n_taken} steps.")

    @contextmanager
    def phase(self, description: str, goal: int | None) -> Iterator[None]:
        """Show one progress bar for the steps taken inside the block, up to `goal` if that is known."""
        with progress_bar(description, goal and (goal - self.n_taken) * len(self.chains), "scan") as bar:
            self._report = bar.update
            yield

    def advance_to(self, goal: int) -> None:
        """Go on until every chain has taken `goal` steps."""
        if self._checkpoint is None:
            self.resume(None)
        while self.n_taken < goal:
            n_steps = goal - self.n_taken
            started = time.perf_counter()
            if self._workers or self._checkpoint:
                n_steps = min(n_steps, self._stride)
            if self._workers:
                walks = [(chain, n_steps) for chain in self.chains]
                self.chains = self._workers.map(walks, partial(self._report, n_steps))
            else:
                self._on_threads(n_steps)
            self.n_taken += n_steps
            walked = time.perf_counter()
            if self._checkpoint:
                self._checkpoint.save((self.n_taken, self.chains))
            wanted = max(_ROUND_SECONDS, _ROUNDS_PER_SAVE * (time.perf_counter() - walked))
            self._stride = max(1, min(4 * self._stride, int(wanted * n_steps / max(walked - started, 1e-6))))

    def _on_threads(self, n_steps: int) -> None:
        stopped = threading.Event()
        reporting = threading.Lock()

        def walk(chain: State) -> None:
            for _ in range(n_steps):
                if stopped.is_set():
                    return
                self._step(chain)
                with reporting:
                    self._report(1)

        try:
            run_tasks(walk, self.chains, n_jobs=self._n_jobs)
        finally:
            stopped.set()


def _walk(step: Callable[[State], object], walk: tuple[State, int]) -> State:
    chain, n_steps = walk
    for _ in range(n_steps):
        step(chain)
    return chain
