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
from scphylo_core.runtime.progress import progress_bar, show_status

State = TypeVar("State")

# Between rounds, chains come back from their workers and are saved. That should take a small share of the time, so
# a round aims to last at least this many seconds, and this many times as long as a save.
_ROUND_SECONDS = 2.0
_ROUND_OVER_SAVE_TIME = 20
# A round has at most this many times the steps of the one before, since a short round is timed poorly.
_MOST_GROWTH = 4
# A round is taken to last at least this long, since a coarse clock may measure no time at all.
_LEAST_SECONDS = 1e-6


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
        Where to run: on this many threads, or on a `concurrent.futures.Executor` or a Dask client.
    checkpoint
        A file to save the chains to, and to resume from.

    Attributes
    ----------
    chains
        The present states. After a resumption, or steps in other processes, they are new objects.
    n_taken
        The number of steps that each chain has taken. After a resumption it does not start at 0.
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
        self._checkpoint_path = checkpoint
        self._checkpoint: Checkpoint | None = None
        self._workers: Workers[tuple[State, int], State] | None = None
        if executor is not None:
            self._workers = Workers(partial(_take_steps, step), n_jobs, executor)
        self._report_steps: Callable[[int], object] = lambda _: None
        self._steps_per_round = 1

    def resume(self, plan: object) -> None:
        """Continue from the checkpoint, if there is one.

        `plan` holds any settings of the run that are in neither the step nor the chains. A checkpoint that was made
        with another plan, other data or other starting states is refused.
        """
        if self._checkpoint_path is None:
            return
        self._checkpoint = Checkpoint(self._checkpoint_path, [self._step, self.chains, plan])
        saved = self._checkpoint.load()
        if saved is not None:
            self.n_taken, self.chains = saved
            show_status(f"scphylo: resuming from {self._checkpoint_path}, after {self.n_taken} steps.")

    @contextmanager
    def phase(self, description: str, goal: int | None) -> Iterator[None]:
        """Show one progress bar for the steps taken in a `with` block, up to `goal` per chain if that is known."""
        n_steps_left = (goal - self.n_taken) * len(self.chains) if goal else None
        with progress_bar(description, n_steps_left, "scan") as bar:
            self._report_steps = bar.update
            yield

    def advance_to(self, goal: int) -> None:
        """Go on until every chain has taken `goal` steps in all."""
        if self._checkpoint is None:
            self.resume(None)
        while self.n_taken < goal:
            n_steps = goal - self.n_taken
            # Threads report each step and can stop after any, so without a checkpoint they need only one round.
            if self._workers or self._checkpoint:
                n_steps = min(n_steps, self._steps_per_round)

            started = time.perf_counter()
            self._run_round(n_steps)
            stepped = time.perf_counter()
            if self._checkpoint:
                self._checkpoint.save((self.n_taken, self.chains))
            saved = time.perf_counter()
            self._plan_next_round(n_steps, round_seconds=stepped - started, save_seconds=saved - stepped)

    def _run_round(self, n_steps: int) -> None:
        """Advance every chain by `n_steps`."""
        if self._workers:
            jobs = [(chain, n_steps) for chain in self.chains]
            self.chains = self._workers.map(jobs, on_done=partial(self._report_steps, n_steps))
        else:
            self._run_on_threads(n_steps)
        self.n_taken += n_steps

    def _plan_next_round(self, n_steps: int, *, round_seconds: float, save_seconds: float) -> None:
        """Set the length of the next round from the time that this one, of `n_steps`, took to run and to save."""
        wanted_seconds = max(_ROUND_SECONDS, _ROUND_OVER_SAVE_TIME * save_seconds)
        wanted_steps = int(wanted_seconds * n_steps / max(round_seconds, _LEAST_SECONDS))
        most_steps = _MOST_GROWTH * self._steps_per_round
        self._steps_per_round = max(1, min(most_steps, wanted_steps))

    def _run_on_threads(self, n_steps: int) -> None:
        """Advance every chain in place. After an error or Ctrl-C, each stops at the end of its present step."""
        stopped = threading.Event()
        report_lock = threading.Lock()

        def advance(chain: State) -> None:
            for _ in range(n_steps):
                if stopped.is_set():
                    return
                self._step(chain)
                with report_lock:
                    self._report_steps(1)

        try:
            run_tasks(advance, self.chains, n_jobs=self._n_jobs)
        finally:
            stopped.set()


def _take_steps(step: Callable[[State], object], job: tuple[State, int]) -> State:
    """On an executor, advance the job's chain by its number of steps, and return the chain."""
    chain, n_steps = job
    for _ in range(n_steps):
        step(chain)
    return chain
