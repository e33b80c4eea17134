"""Jobs in child processes, so that a crash or a solver's global state stays in one run."""

import os
import queue
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress

from geoplan.sweeps.job import BUG, UNFINISHED, Job, Outcome, failure, perform
from gisdata.processes import Pool, WorkerDiedError
from gisdata.roads.cache import CACHE_VARIABLE

Ended = Generator[tuple[int, Outcome], None, None]
"""The position and the outcome of each job, as it ends."""

_ATTEMPTS = 2
# On Windows before Python 3.14, Ctrl-C does not end a wait that has no timeout.
_WAIT_S = 0.2


def run_here(jobs: Sequence[Job], workers: int, pool: Pool) -> Ended:
    """If every job ends, the pool stays open for more. Otherwise its processes are ended."""
    executor, is_done = ThreadPoolExecutor(workers), False
    ended: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    try:
        positions = {executor.submit(perform_in, pool, job): i for i, job in enumerate(jobs)}
        for future in positions:
            future.add_done_callback(ended.put)
        while positions:
            with suppress(queue.Empty):
                future = ended.get(timeout=_WAIT_S)
                yield positions.pop(future), future.result()
        is_done = True
    finally:
        if not is_done:
            pool.close()
        executor.shutdown(cancel_futures=True)


def perform_in(pool: Pool, job: Job) -> Outcome:
    for _ in range(_ATTEMPTS):
        try:
            return pool.call(_perform_with_cache, job)
        except WorkerDiedError as death:
            code, trace = death.code, death.trace
        except CancelledError:
            return UNFINISHED
    return failure(
        BUG,
        f"The process of this run died {_ATTEMPTS} times, last with code {code}. "
        "If memory ran out, use fewer workers.",
        trace,
    )


def _perform_with_cache(job: Job) -> Outcome:
    if job.cache:
        os.environ[CACHE_VARIABLE] = str(job.cache)
    return perform(job)
