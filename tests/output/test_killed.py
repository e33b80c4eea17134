"""A run is cut short before each of its steps on the disk in turn."""

import itertools
import os
import signal
import sys

import pytest

from geoplan.output import shadow
from geoplan.output.publish import publish
from geoplan.output.results import check_writable
from gisdata.errors import InputError
from tests.output.helpers import EARLIER, LATER, USERS, contents, filling

pytestmark = [
    pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]

STEPS = {"os.mkdir", "os.rename", "os.link", "os.remove", "os.rmdir", "ctypes.dlsym"}
FINISHED, STOPPED = 0, 1


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


def fill_disk():
    raise OSError(28, "No space left on device")


def interrupt():
    raise KeyboardInterrupt


def cut_short(folder, step, mishap):
    """Publish in a child process that meets the mishap. False if there is no such step."""
    if child := os.fork():
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert code in (FINISHED, STOPPED, -signal.SIGKILL)
        return code != FINISHED
    steps, code = itertools.count(), 99

    def watch(event, details):
        writes = event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)
        if (writes or event in STEPS) and next(steps) == step:
            mishap()

    try:
        sys.addaudithook(watch)
        publish(folder, filling(LATER))
        code = STOPPED if next(steps) > step else FINISHED
    except (InputError, KeyboardInterrupt):
        code = STOPPED
    finally:
        os._exit(code)


def each_cut(tmp_path, mishap, *, rerun=True, stride=1):
    """Gives the folder as each cut leaves it; then checks that the next run tidies up."""
    for step in itertools.count(step=stride):
        (home := tmp_path / str(step)).mkdir()
        folder = home / "results"
        if rerun:
            publish(folder, filling(EARLIER))
            filling(USERS)(folder)
        if not cut_short(folder, step, mishap):
            assert step > 10
            return
        yield folder
        publish(folder, filling(LATER))
        assert contents(folder) == (LATER | USERS if rerun else LATER), step
        assert not list(home.glob(".*")), step


@pytest.fixture
def exchanging(tmp_path):
    (one := tmp_path / "one").mkdir()
    (other := tmp_path / "other").mkdir()
    if not shadow.exchange(one, other):
        pytest.skip("this system cannot exchange two folders")


@pytest.fixture
def file_by_file(monkeypatch):
    monkeypatch.setattr(shadow, "_make_shadow", lambda *_: False)


def test_a_killed_first_run_leaves_all_or_nothing(tmp_path):
    for folder in each_cut(tmp_path, kill, rerun=False):
        assert not folder.exists() or contents(folder) == LATER


@pytest.mark.parametrize(("mishap", "stride"), [(kill, 1), (interrupt, 4)])
@pytest.mark.slow
def test_a_rerun_leaves_the_old_results_or_the_new(tmp_path, exchanging, mishap, stride):
    for folder in each_cut(tmp_path, mishap, stride=stride):
        assert contents(folder) in (EARLIER | USERS, LATER | USERS)


def test_file_by_file_a_failure_is_undone(tmp_path, file_by_file):
    for folder in each_cut(tmp_path, fill_disk, stride=2):
        assert contents(folder) in (EARLIER | USERS, LATER | USERS)


@pytest.mark.slow
def test_file_by_file_a_kill_mixes_nothing_and_the_next_run_undoes_it(tmp_path, file_by_file):
    wholes = (EARLIER | USERS, LATER | USERS)
    for folder in each_cut(tmp_path, kill):
        left = contents(folder)
        assert any(USERS.items() <= left.items() <= whole.items() for whole in wholes)
        assert left in wholes or "summary.json" not in left
        check_writable(folder)
        assert contents(folder) in wholes
