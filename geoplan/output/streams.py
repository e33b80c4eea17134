"""Standard output and error that never end a run: a closed pipe must not cost the results."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, BinaryIO, TextIO


class _Tolerant(io.RawIOBase):
    """Passes bytes on until that fails, and drops them from then on."""

    name = "<standard stream>"

    def __init__(self, target: BinaryIO | None) -> None:
        self._target = target
        self.failure: OSError | None = None

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        # colorama, which Numba loads if it is there, asks as Python exits.
        return self._target is not None and not self._target.closed and self._target.isatty()

    def fileno(self) -> int:
        return super().fileno() if self._target is None else self._target.fileno()

    def write(self, data: Any) -> int:
        if self._target is not None and self.failure is None:
            try:
                self._target.write(data)
                self._target.flush()
            except OSError as error:
                self.failure = error
                # Python flushes what is left as it exits, and would fail again.
                with suppress(OSError):
                    os.dup2(os.open(os.devnull, os.O_WRONLY), self.fileno())
        return len(data)


def _tolerant(stream: TextIO | None) -> TextIO:
    if stream is not None and not hasattr(stream, "buffer"):
        return stream
    raw: Any = _Tolerant(stream.buffer if stream else None)
    # A Greek name must not end a run on a console that cannot show it.
    encoding = stream.encoding if stream else "utf-8"
    return io.TextIOWrapper(raw, encoding, errors="backslashreplace", write_through=True)


@contextmanager
def tolerant_streams() -> Iterator[None]:
    """Within this, what cannot be printed is dropped."""
    out = _tolerant(sys.stdout)
    with redirect_stdout(out), redirect_stderr(_tolerant(sys.stderr)):
        try:
            yield
        finally:
            failure = getattr(getattr(out, "buffer", None), "failure", None)
            if failure and not isinstance(failure, BrokenPipeError):  # its reader had enough
                print(f"Warning: the output was cut short ({failure.strerror}).", file=sys.stderr)
