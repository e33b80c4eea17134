"""Child processes that perform jobs, so that a crash or a solver's global state stays in one run.

`multiprocessing` would not do: its pools break when one process dies, it runs the caller's script
again, and it is refused inside a Dask worker.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from typing import IO

from geoplan.sweep.job import BUG, UNFINISHED, Job, Outcome, failure, perform

Ended = Generator[tuple[int, Outcome], None, None]
"""The position and the outcome of each job, as it ends."""
Child = subprocess.Popen[bytes]

CACHE_VARIABLE = "GEOPLAN_CACHE_DIR"
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_CHILD = "from geoplan.sweep.processes import serve; serve()"
_ATTEMPTS = 2
# A Dask worker outlives the sweep, and its children should not.
_IDLE_S = 60


class Pool:
    """Gives each thread that calls `perform` a child, and keeps it for the next job."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._lock = threading.Lock()
        self._idle: list[Child] = []
        self._busy: list[Child] = []
        self._closed = False

    def perform(self, job: Job) -> Outcome:
        for _ in range(_ATTEMPTS):
            if (child := self._take()) is None:
                return UNFINISHED
            outcome = _ask(child, job)
            with self._lock:
                self._busy.remove(child)
                if outcome and not self._closed:
                    self._idle.append(child)
                    return outcome
            code = _end(child)
        return failure(
            BUG,
            f"The process of this run died {_ATTEMPTS} times, last with code {code}. "
            "If memory ran out, use fewer workers.",
        )

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for child in self._busy:
                child.kill()
            while self._idle:
                _end(self._idle.pop())

    def _take(self) -> Child | None:
        with self._lock:
            if self._closed:
                return None
            while self._idle and self._idle[-1].poll() is not None:
                _end(self._idle.pop())
            self._busy.append(self._idle.pop() if self._idle else self._start())
            return self._busy[-1]

    def _start(self) -> Child:
        limits = dict.fromkeys(_THREAD_VARIABLES, str(self._threads))
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD],
            env={**limits, **os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )


def run_here(jobs: Sequence[Job], workers: int, threads: int) -> Ended:
    pool, executor = Pool(threads), ThreadPoolExecutor(workers)
    try:
        positions = {executor.submit(pool.perform, job): i for i, job in enumerate(jobs)}
        for future in as_completed(positions):
            yield positions.pop(future), future.result()
    finally:
        pool.close()
        executor.shutdown(cancel_futures=True)


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def serve() -> None:
    """A child's life. It ends when it has long had no job, or at once when its parent is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for standard in (0, 1):  # whatever a library prints must not get among the replies
        os.dup2(os.open(os.devnull, os.O_RDWR), standard)
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, jobs), daemon=True).start()
    try:
        while job := jobs.get(timeout=_IDLE_S):
            if job.cache:
                os.environ[CACHE_VARIABLE] = str(job.cache)
            pickle.dump(perform(job), replies)
            replies.flush()
    finally:
        os._exit(1)


def _listen(requests: IO[bytes], jobs: queue.SimpleQueue[Job]) -> None:
    try:
        while True:
            jobs.put(pickle.load(requests))
    finally:
        os._exit(1)


def _ask(child: Child, job: Job) -> Outcome | None:
    """The child's answer, or None if it died."""
    assert child.stdin and child.stdout
    with suppress(OSError, EOFError, pickle.UnpicklingError):
        pickle.dump(job, child.stdin)
        child.stdin.flush()
        outcome: Outcome = pickle.load(child.stdout)
        return outcome
    return None


def _end(child: Child) -> int:
    with suppress(OSError), child:
        child.kill()
    return child.wait()
