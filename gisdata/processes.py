"""Child processes that call functions, for the road search and for a sweep's runs.

The pools of `multiprocessing` and loky would not do. They lose every job when one process dies,
outlive a parent that is killed, import from the working folder, and are refused in a Dask worker.
"""

import faulthandler
import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import IO, Any, TypeVar

Answer = TypeVar("Answer")

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_CHILD = "from gisdata.processes import serve; serve()"
# A Dask worker outlives the sweep, and its children should not.
_IDLE_S = 60
_MOST_TRACE_BYTES = 20_000

_serving = threading.Event()


class WorkerDiedError(OSError):
    """A child ended without an answer. An exception in its function ends it too."""

    def __init__(self, code: int, trace: str = "") -> None:
        super().__init__(f"A child process ended with code {code}.\n{trace}".strip())
        self.code = code
        self.trace = trace
        """The end of what it wrote to its standard error, such as a traceback."""


class Worker:
    """One child. It works between `send` and `receive`, while the caller is free."""

    def __init__(self, threads: int = 1) -> None:
        limits = dict.fromkeys(_THREAD_VARIABLES, str(threads))
        # A file, since a pipe that nobody reads would fill up and stop the child.
        self._errors: IO[bytes] | None = None
        with suppress(OSError):
            self._errors = tempfile.TemporaryFile()  # noqa: SIM115 (`close` closes it)
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD],
            env={**limits, **os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )

    def send(self, function: Callable[..., object], *arguments: object) -> None:
        assert self.process.stdin
        # As bytes, the child takes it at once, before the slow imports that unpickling brings.
        call = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
        with suppress(OSError):  # `receive` reports a dead child
            pickle.dump(call, self.process.stdin)
            self.process.stdin.flush()

    def receive(self) -> Any:
        assert self.process.stdout
        try:
            return pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            trace = self._last_errors()
            death = WorkerDiedError(self.close(), trace)
            # Callers repeat the work or do without it, which would hide a bug in the child.
            if trace:
                logging.getLogger(__name__).warning("%s", death)
            raise death from None

    def close(self) -> int:
        """End the child, whatever it is doing. Gives its exit code."""
        with suppress(OSError), self.process:
            self.process.kill()
        if self._errors:
            self._errors.close()
        return self.process.wait()

    def _last_errors(self) -> str:
        if not self._errors or self._errors.closed:
            return ""
        self._errors.seek(max(self._errors.seek(0, os.SEEK_END) - _MOST_TRACE_BYTES, 0))
        return self._errors.read().decode(errors="replace").strip()


class Pool:
    """Gives each thread that calls it a worker, and keeps that for the next call."""

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads
        self._lock = threading.Lock()
        self._idle: list[Worker] = []
        self._busy: set[Worker] = set()
        self._closed = False

    def call(self, function: Callable[..., Answer], *arguments: object) -> Answer:
        """Raises WorkerDiedError if the child dies, and CancelledError once the pool is closed."""
        worker, answered = self._take(), False
        try:
            worker.send(function, *arguments)
            answer: Answer = worker.receive()
            answered = True
        finally:
            self._give_back(worker, answered)
        return answer

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.process.kill()  # its own thread clears up
            while self._idle:
                self._idle.pop().close()

    def _take(self) -> Worker:
        with self._lock:
            if self._closed:
                raise CancelledError
            while self._idle and self._idle[-1].process.poll() is not None:
                self._idle.pop().close()
            worker = self._idle.pop() if self._idle else Worker(self._threads)
            self._busy.add(worker)
            return worker

    def _give_back(self, worker: Worker, is_sound: bool) -> None:
        with self._lock:
            self._busy.remove(worker)
            if is_sound and not self._closed:
                self._idle.append(worker)
            else:
                worker.close()


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def is_worker() -> bool:
    """Whether this process is a Worker's child."""
    return _serving.is_set()


def serve() -> None:
    """A child's life. It ends when it has long had no call, or at once when its parent is gone."""
    _serving.set()
    faulthandler.enable()  # so that a crash in a solver leaves a traceback too
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for standard in (0, 1):  # whatever a library prints must not get among the replies
        os.dup2(os.open(os.devnull, os.O_RDWR), standard)
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, calls), daemon=True).start()
    try:
        while True:
            function, arguments = pickle.loads(calls.get(timeout=_IDLE_S))
            pickle.dump(function(*arguments), replies, pickle.HIGHEST_PROTOCOL)
            replies.flush()
    except queue.Empty:
        pass
    except BaseException:
        traceback.print_exc()
        sys.stderr.flush()
    finally:
        os._exit(1)


def _listen(requests: IO[bytes], calls: queue.SimpleQueue[bytes]) -> None:
    try:
        while True:
            calls.put(pickle.load(requests))
    finally:
        os._exit(1)
