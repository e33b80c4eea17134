"""Runs on a Dask cluster. Inputs and distances go out with the jobs, and the results come back."""

import logging
import os
import pickle
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib import import_module, metadata
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from geoplan import __version__
from geoplan.core.monitor import Monitor
from geoplan.output.record import write_files
from geoplan.sweeps.job import BAD_INPUT, BUG, Job, Outcome, bug, failure
from geoplan.sweeps.processes import Ended, perform_in
from geoplan.sweeps.sources import Source, survey
from gisdata.errors import InputError, Problem, listing
from gisdata.processes import Pool
from gisdata.reading.files import file_faults
from gisdata.roads.cache import CACHE_VARIABLE

_CONNECT_S = 5
_NO_WORKERS_S = 60
_FETCH_S = 600
_POLL_S = 0.1
_RESUME = "Run the same command again to resume"
_SAME_VERSION = f"Install geoplan {__version__} with its cluster extra on every machine"

# A worker's runs go to child processes: its threads would share DEAP's and HiGHS's global state.
_POOL = Pool(threads=1)


@dataclass(frozen=True)
class _Parcel:
    """A source's files, named from its root."""

    origin: str
    name: str
    files: dict[str, bytes]


@dataclass(frozen=True)
class Cluster:
    client: Any
    cache: Path
    """Holds the distances that were computed since connecting, and nothing else."""
    monitor: Monitor

    def run(self, jobs: Sequence[Job], sources: Sequence[Sequence[Source]]) -> Ended:
        """`sources` holds each job's. Each source is sent once, however many jobs read it."""
        distinct = {source.path: source for own in sources for source in own}
        sent = {path: self._send(source) for path, source in distinct.items()}
        cache = self._send(survey(self.cache, lambda path: path.suffix == ".lock"))
        waiting = {}
        for i, (job, own) in enumerate(zip(jobs, sources, strict=True)):
            arguments = __version__, pickle.dumps(job), cache, *(sent[one.path] for one in own)
            waiting[i] = self.client.submit(_perform_there, *arguments, pure=False, priority=-i)
        yield from self._collect(waiting)

    def _send(self, source: Source) -> Any:
        """As a task, which the scheduler can repeat: scattered data dies with its worker."""
        with file_faults(str(source.path)):
            files = source.contents()
        parcel = _Parcel(str(source.path), source.path.relative_to(source.root).as_posix(), files)
        return self.client.submit(bytes, pickle.dumps(parcel), pure=False)

    def _collect(self, waiting: dict[int, Any]) -> Ended:
        staffed = time.monotonic()
        while waiting:
            for i in [i for i, future in waiting.items() if future.done()]:
                yield i, _outcome(waiting.pop(i))
            if not waiting or self._has_workers():
                staffed = time.monotonic()
            elif time.monotonic() - staffed > _NO_WORKERS_S:
                message = f"The cluster has had no workers for {_NO_WORKERS_S} s. {_RESUME}."
                yield from ((i, failure(BAD_INPUT, message)) for i in waiting)
                return
            else:
                self.monitor.progress("waiting for the cluster to have workers")
            time.sleep(_POLL_S)

    def _has_workers(self) -> bool:
        with suppress(Exception):  # a client that has lost its scheduler fails in many ways
            return bool(self.client.nthreads())
        return False


@contextmanager
def connect(address: str, monitor: Monitor) -> Iterator[Cluster]:
    with _quiet(), _client(address) as client, _own_cache() as cache:
        _check_versions(client, address)
        yield Cluster(client, cache, monitor)


def _client(address: str) -> Any:
    place = f"--scheduler {address}"
    try:
        distributed = import_module("distributed")
    except ImportError:
        remedy = "Install geoplan with its cluster extra, or leave --scheduler out"
        raise InputError(Problem(place, "Dask is not installed", remedy)) from None
    remedy = "Give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786"
    # Without a host, Dask would start a cluster of its own or guess at this machine's address.
    if not address.rpartition("://")[2].partition(":")[0].strip():
        raise InputError(Problem(place, "this names no machine", remedy))
    try:
        return distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except Exception as error:  # whatever else listens at that port may answer anything
        fault = f"no Dask scheduler answers there ({error})"
        raise InputError(Problem(place, fault, remedy)) from None


def _check_versions(client: Any, address: str) -> None:
    """The scheduler needs geoplan too, to read the jobs."""
    versions = client.run(metadata.version, "geoplan", on_error="return")
    versions["the scheduler"] = None
    with suppress(metadata.PackageNotFoundError):
        versions["the scheduler"] = client.run_on_scheduler(metadata.version, "geoplan")
    if unfit := [
        f"{machine} has {version if isinstance(version, str) else 'none'}"
        for machine, version in versions.items()
        if version != __version__ and not isinstance(version, OSError)  # a worker that just died
    ]:
        fault = f"geoplan differs: {listing(unfit)}"
        raise InputError(Problem(f"--scheduler {address}", fault, _SAME_VERSION))


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs what the sweep reports in its own words, and warns of the size of the inputs."""
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(logging.NOTSET)


@contextmanager
def _own_cache() -> Iterator[Path]:
    earlier = os.environ.get(CACHE_VARIABLE)
    with TemporaryDirectory(prefix="geoplan-") as folder:
        os.environ[CACHE_VARIABLE] = folder
        try:
            yield Path(folder)
        finally:
            del os.environ[CACHE_VARIABLE]
            os.environ.update({} if earlier is None else {CACHE_VARIABLE: earlier})


def _outcome(future: Any) -> Outcome:
    try:
        outcome: Outcome = pickle.loads(future.result(timeout=_FETCH_S))
    except import_module("distributed").KilledWorker:
        return failure(BUG, "Every worker that took this run died. Give the workers more memory.")
    except ImportError as error:
        return failure(BAD_INPUT, f"A worker cannot run it: {error}. {_SAME_VERSION}.")
    except (CancelledError, OSError):
        return failure(BAD_INPUT, f"The connection to the cluster was lost. {_RESUME}.")
    except Exception as error:
        return bug(error)
    return outcome


def _perform_there(version: str, job: bytes, cache: bytes, *parcels: bytes) -> bytes:
    """A worker's task. It takes and gives bytes, which Dask does not look into."""
    if version != __version__:
        raise ImportError(f"it has geoplan {__version__}")
    home = import_module("distributed").get_worker().local_directory
    with TemporaryDirectory(dir=home) as scratch:
        copies = dict(_unpack(one, Path(scratch, str(i))) for i, one in enumerate(parcels))
        _, distances = _unpack(cache, Path(scratch, "cache"))
        placed = replace(pickle.loads(job), copies=copies, cache=distances)
        return pickle.dumps(perform_in(_POOL, placed))


def _unpack(packed: bytes, root: Path) -> tuple[str, Path]:
    parcel: _Parcel = pickle.loads(packed)
    write_files(parcel.files, root)
    return parcel.origin, root / parcel.name
