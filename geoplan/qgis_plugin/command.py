"""Finds the `geoplan` command, runs it in its own environment, and passes on what it says."""

from __future__ import annotations

import json
import math
import os
import re
import shutil
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

from qgis.core import QgsProcessingException, QgsSettings

SETTING = "GEOPLAN_COMMAND"

_WHERE_TO_SET = "Settings > Options > Processing > Providers > geoplan"
_REMEDY = (
    f"If it is installed, give its path in {_WHERE_TO_SET}. If not, install it apart from QGIS: "
    'in a terminal, run `uv tool install "FOLDER[data]"`, where FOLDER is your copy of geoplan. '
    "docs/qgis.md in that copy shows each step."
)
# These point at QGIS's own Python, PROJ and GDAL, which do not fit those of the command.
_OF_QGIS = re.compile(
    r"PYTHON(PATH|HOME|STARTUP|EXECUTABLE)$|__PYVENV_LAUNCHER__$|(PROJ|GDAL|OGR|GEOTIFF)_"
)
_BUG, _INTERRUPTED = 1, 130
_PERCENT = {"reading": 5, "distances": 15, "solving": 30, "results": 90, "writing": 95}
_POLL_S, _LOG_INTERVAL_S, _GRACE_S = 0.1, 1.0, 3.0


def default_command() -> str | None:
    """The command that wrote this plugin; on another computer, the one that is installed there."""
    record = Path(__file__).with_name("command.txt")
    remembered = record.read_text(encoding="utf-8") if record.exists() else ""
    # QGIS on Windows and macOS does not see the user's PATH. uv and pipx install here.
    usual = os.pathsep.join([os.environ.get("PATH", ""), str(Path.home() / ".local" / "bin")])
    return (remembered and shutil.which(remembered)) or shutil.which("geoplan", path=usual)


def find_command() -> str:
    chosen = QgsSettings().value(f"Processing/Configuration/{SETTING}") or ""
    found = shutil.which(str(Path(chosen).expanduser())) if chosen else default_command()
    if not found:
        place = f" at {chosen}" if chosen else ""
        raise QgsProcessingException(f"The geoplan command was not found{place}. {_REMEDY}")
    return found


def run_command(arguments: list[str], feedback: Any) -> bool:
    """Run geoplan to its end. Gives False if Cancel came before there was anything to write."""
    command, log = find_command(), _Log(feedback)
    with TemporaryDirectory(prefix="geoplan-") as scratch:
        # Files, since a pipe cannot be polled on Windows.
        summary, events, stop = (Path(scratch, name) for name in ("summary", "events", "stop"))
        line = [command, *arguments, "--progress", "json", "--stop-file", str(stop)]
        with summary.open("wb") as out, events.open("wb") as err, events.open("rb") as heard:
            child = _start(line, out, err)
            try:
                _follow(child, heard, stop, log, feedback)
            finally:
                child.kill()
                child.wait()
        printed = summary.read_text(encoding="utf-8", errors="replace")
    if child.returncode == 0:
        for text in filter(None, map(str.strip, printed.splitlines())):
            feedback.pushInfo(re.sub(r"\s{3,}", ": ", text))  # the log does not keep columns
        return True
    if feedback.isCanceled() and not log.errors:
        feedback.pushWarning("Stopped before there was a result, so none is written.")
        return False
    raise QgsProcessingException("\n".join(log.errors) or _failure(command, child.returncode, log))


def _start(line: list[str], out: IO[bytes], err: IO[bytes]) -> subprocess.Popen[bytes]:
    settings = {key: value for key, value in os.environ.items() if not _OF_QGIS.match(key)}
    settings.pop("FORCE_COLOR", None)
    settings.update(PYTHONUTF8="1", PYTHONIOENCODING="utf-8", COLUMNS="2000")
    try:
        return subprocess.Popen(
            line,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
            env=settings,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            # Else a Ctrl-C in qgis_process would arrive twice, and the second discards the plan.
            start_new_session=True,
        )
    except OSError as error:
        fault = f"The geoplan command at {line[0]} does not start ({error.strerror})."
        raise QgsProcessingException(f"{fault} {_REMEDY}") from None


def _follow(
    child: subprocess.Popen[bytes], heard: IO[bytes], stop: Path, log: _Log, feedback: Any
) -> None:
    rest, deadline = b"", math.inf
    while child.poll() is None:
        time.sleep(_POLL_S)
        *lines, rest = (rest + heard.read()).split(b"\n")
        log.hear(lines)
        if feedback.isCanceled() and deadline == math.inf:
            stop.touch()
            deadline = time.monotonic() + _GRACE_S
            feedback.pushInfo("Stopping. Any plan found so far is kept, which takes a moment.")
        if time.monotonic() > deadline and not log.may_have_result:
            return  # it is deep in reading or routing, and has nothing to lose
    log.hear((rest + heard.read()).split(b"\n"))


def _failure(command: str, code: int, log: _Log) -> str:
    if not log.has_started:
        fault = f"The command at {command} is not a geoplan that this plugin can run. {_REMEDY}"
    elif code == _BUG:
        fault = "This is a bug in geoplan. Please report it, with these lines and the study."
    elif code == _INTERRUPTED:
        fault = "geoplan was stopped before it had a result."
    else:
        fault = (
            f"geoplan was ended from outside, with code {code}. If memory ran out, close other "
            "programs or use fewer places."
        )
    return "\n".join([fault, *log.other_lines])


class _Log:
    """Turns the events of `--progress json` into the dialogue's log and progress bar."""

    def __init__(self, feedback: Any) -> None:
        self.errors: list[str] = []
        self.other_lines: list[str] = []
        self.has_started = self.may_have_result = False
        self._feedback = feedback
        self._title = self._waiting = ""
        self._shown = -math.inf

    def hear(self, lines: list[bytes]) -> None:
        for line in filter(bytes.strip, lines):
            event = None
            with suppress(ValueError):
                event = json.loads(line)
            if isinstance(event, dict) and "event" in event:
                self._take(event)
            else:
                self.other_lines.append(line.decode(errors="replace").rstrip())
        if time.monotonic() - self._shown > _LOG_INTERVAL_S:  # each text is also a line of the log
            self._show_waiting()

    def _take(self, event: dict[str, Any]) -> None:
        kind, text, self.has_started = event["event"], event["text"], True
        if kind == "stage" and text != self._title:
            self._show_waiting()
            self._title = text
            self.may_have_result |= event["stage"] in ("solving", "writing")
            self._feedback.setProgressText(text)
            self._advance(_PERCENT.get(event["stage"], 0))
        elif kind == "progress":
            self._waiting = f"{self._title}: {text}"
            if event.get("gap") is not None:  # a step for each tenfold fall, down to 0.1%
                self._advance(_PERCENT["solving"] - 20 * math.log10(max(event["gap"], 0.001)))
        elif kind == "warning":
            self._feedback.pushWarning(f"Warning: {text}")
        elif kind == "error":
            self.errors.append(text)

    def _show_waiting(self) -> None:
        if self._waiting:
            self._feedback.setProgressText(self._waiting)
            self._waiting, self._shown = "", time.monotonic()

    def _advance(self, percent: float) -> None:
        self._feedback.setProgress(max(percent, self._feedback.progress()))
