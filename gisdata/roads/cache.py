"""Arrays kept on disk under a digest of all that they were computed from.

The cache only ever saves time: an entry that cannot be read or written is computed afresh.
"""

import hashlib
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray
from platformdirs import user_cache_path

Arrays = dict[str, NDArray[Any]]

CACHE_VARIABLE = "GEOPLAN_CACHE_DIR"
MAX_BYTES = 2_000_000_000
# How long to wait for another process before doing its work too: while it shows signs of life,
# and after the last such sign, as when it was suspended.
_PATIENCE_S = 300
_SILENCE_S = 5.0


def key(*parts: object) -> str:
    """A digest of arrays, the contents of files, and values whose `repr` says all about them."""
    digest = hashlib.sha256(_version())
    for part in parts:
        if isinstance(part, Path):
            with part.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        elif isinstance(part, np.ndarray):
            digest.update(f"{part.dtype}{part.shape}".encode())
            digest.update(np.ascontiguousarray(part).data)
        else:
            digest.update(f"{part!r}\n".encode())
    return digest.hexdigest()


def remember(key: str, compute: Callable[[], Arrays]) -> Arrays:
    """The arrays stored under `key`, computed and stored first if need be."""
    path = _folder() / f"{key}.npz"
    if arrays := _read(path):
        return arrays
    # Of the processes that want one entry at once, one computes it and the others read it.
    with exclusive(key[:2]):
        if arrays := _read(path):
            return arrays
        arrays = compute()
        with suppress(OSError):
            _write(path, arrays)
        return arrays


def forget(key: str) -> None:
    with suppress(OSError):
        (_folder() / f"{key}.npz").unlink()


@contextmanager
def exclusive(name: str) -> Iterator[None]:
    """Wait until no other working process is within a block of this name."""
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            _folder().mkdir(parents=True, exist_ok=True)
            pulse = _folder() / f"{name}.pulse.lock"
            stack.enter_context(_acquired(FileLock(_folder() / f"{name}.lock"), pulse))
            done = threading.Event()
            threading.Thread(target=_beat, args=(pulse, done), daemon=True).start()
            stack.callback(done.set)
        yield


def _acquired(lock: Any, pulse: Path) -> Any:
    """Raises an OSError if the holder takes too long, or no longer touches the file `pulse`."""
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        before = _last_beat(pulse)
        try:
            return lock.acquire(timeout=_SILENCE_S)
        except Timeout:
            if _last_beat(pulse) == before or time.monotonic() > deadline:
                raise


def _beat(pulse: Path, done: threading.Event) -> None:
    while not done.is_set():
        with suppress(OSError):
            pulse.touch()
        done.wait(_SILENCE_S / 5)


def _last_beat(pulse: Path) -> int:
    return pulse.stat().st_mtime_ns if pulse.exists() else 0


def _folder() -> Path:
    root = os.environ.get(CACHE_VARIABLE) or user_cache_path("geoplan", appauthor=False)
    return Path(root, "roads")


@cache
def _version() -> bytes:
    """A digest of this library's code, so that no release is served another's results."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()


def _read(path: Path) -> Arrays | None:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        # Damage to the archive's directory can hide an array without failing any checksum.
        if arrays.pop("_names").tolist() != list(arrays):
            return None
    except Exception:  # A damaged archive fails in a dozen ways, and all mean the same.
        return None
    with suppress(OSError):
        os.utime(path)
    return arrays


def _write(path: Path, arrays: Arrays) -> None:
    if sum(array.nbytes for array in arrays.values()) > MAX_BYTES / 2:
        return
    handle, draft = tempfile.mkstemp(suffix=".part", dir=path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            named: dict[str, Any] = {"_names": np.array(list(arrays)), **arrays}
            np.savez(file, **named)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
    _trim(path.parent)


def _trim(folder: Path) -> None:
    """Remove the entries that have gone unused for longest, until the rest fit."""
    entries = []
    for path in (*folder.glob("*.npz"), *folder.glob("*.part")):
        with suppress(OSError):  # Another process may have removed it.
            status = path.stat()
            entries.append((status.st_mtime_ns, status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > MAX_BYTES:
            path.unlink(missing_ok=True)
