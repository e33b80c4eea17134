import json
import os
import shutil
import sqlite3
import tempfile
import threading
from contextlib import closing
from pathlib import Path

import pytest
from filelock import FileLock

from geoplan.output import moves, shadow, workspace
from geoplan.output.publish import publish, publish_file
from geoplan.output.record import RECORD
from geoplan.output.results import check_writable
from gisdata.errors import InputError
from tests.output.helpers import EARLIER, LATER, USERS, contents, filling


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setattr(moves, "_WAITS_S", (0,) * len(moves._WAITS_S))


@pytest.fixture(params=["exchanging folders", "file by file"])
def folder(request, tmp_path, monkeypatch):
    """Earlier results among the user's own files, on both kinds of system."""
    if request.param == "file by file":
        monkeypatch.setattr(shadow, "exchange", lambda *_: False)
    folder = tmp_path / "results"
    publish(folder, filling(EARLIER))
    filling(USERS)(folder)
    return folder


def refused(folder, files=LATER):
    """Checks that nothing changed and the new results were kept. Gives the message."""
    before = contents(folder)
    with pytest.raises(InputError) as refusal:
        publish(folder, filling(files))
    assert contents(folder) == before
    assert contents(kept := folder.with_name("results-new")) == files
    assert str(kept) in str(refusal.value)
    return str(refusal.value)


def test_a_rerun_replaces_only_what_was_written(folder):
    identity = folder.stat().st_ino, (folder / "notes.txt").stat().st_ino
    publish(folder, filling(LATER))
    assert contents(folder) == LATER | USERS
    assert not (folder / "stale").exists()
    assert (folder.stat().st_ino, (folder / "notes.txt").stat().st_ino) == identity
    assert list(folder.parent.iterdir()) == [folder]


def test_the_working_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)
    publish(Path(), filling(LATER))
    assert contents(Path()) == contents(folder) == LATER | USERS


def test_links_stay_links(folder):
    (link := folder.with_name("link")).symlink_to(folder)
    (folder / "dangling").symlink_to("nowhere")
    publish(link, filling(LATER))
    assert link.is_symlink()
    assert (folder / "dangling").is_symlink()
    assert contents(folder) == LATER | USERS


def test_a_failure_while_filling_changes_nothing(folder):
    def fill(staging):
        filling(LATER)(staging)
        raise KeyboardInterrupt

    for target in (folder, folder.parent / "not" / "yet"):
        with pytest.raises(KeyboardInterrupt):
            publish(target, fill)
    assert contents(folder) == EARLIER | USERS
    assert list(folder.parent.iterdir()) == [folder]


def test_a_users_file_with_the_name_of_a_result_is_never_overwritten(folder):
    assert "mills.csv: is where a result must go" in refused(folder, {"tables/mills.csv": "ours"})


def test_a_users_file_or_link_where_a_subfolder_must_go(folder):
    (folder / "linked").symlink_to(folder / "tables")
    message = refused(folder, {"notes.txt/a.csv": "a", "linked/b.csv": "b"})
    assert "notes.txt: is where" in message
    assert "linked: is where" in message


def test_a_result_that_the_user_edited_is_kept_under_another_name(folder):
    filling({"tables/plants.csv": "mine", "stale/depots.csv": "mine too"})(folder)
    publish(folder, filling(LATER))
    publish(folder, filling(LATER))
    edits = {"tables/plants-edited.csv": "mine", "stale/depots-edited.csv": "mine too"}
    assert contents(folder) == LATER | USERS | edits


def test_a_record_cannot_reach_outside_its_folder(folder):
    (outside := folder.with_name("thesis.txt")).write_text("mine")
    (folder / "up").symlink_to(folder.parent)
    claims = dict.fromkeys(["../thesis.txt", str(outside), "up/thesis.txt"], "")
    (folder / RECORD).write_text(json.dumps(json.loads((folder / RECORD).read_text()) | claims))
    publish(folder, filling(LATER))
    assert list(folder.parent.glob("thesis*")) == [outside]


@pytest.mark.parametrize("record", ["{", "[]"])
def test_with_a_damaged_record_every_file_counts_as_the_users(folder, record):
    (folder / RECORD).write_text(record)
    assert "no record of writing it" in refused(folder)


@pytest.mark.parametrize("sign", ["~$plants.csv", ".~lock.plants.csv#"])
def test_a_table_open_in_a_spreadsheet(folder, sign):
    (folder / "tables" / sign).touch()
    message = refused(folder)
    assert "plants.csv: is open in another program" in message
    assert sign in message


def test_a_geopackage_that_is_being_edited(tmp_path):
    def fill(staging):
        with closing(sqlite3.connect(staging / "plan.gpkg")) as database:
            database.execute("CREATE TABLE plants (id)")

    publish(folder := tmp_path / "results", fill)
    with closing(sqlite3.connect(folder / "plan.gpkg")) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("SELECT * FROM plants")
        assert "plan.gpkg: is open in another program" in refused(folder)
    publish(folder, filling(LATER))
    assert contents(folder) == LATER


def test_a_file_that_windows_will_not_move(folder, monkeypatch):
    replace = Path.replace

    def as_on_windows(source, target):
        if source.name == "plants.csv":
            raise PermissionError(13, "Used by another process", str(source), None, str(target))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    assert "plants.csv is open in another program" in refused(folder)


def test_a_file_saved_while_the_shadow_stands_in_is_kept(folder, monkeypatch):
    replace = Path.replace

    def save_meanwhile(source, target):
        if target.name == "summary.json":
            (folder / "saved.txt").write_text("just now")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", save_meanwhile)
    publish(folder, filling(LATER))
    assert contents(folder) == LATER | USERS | {"saved.txt": "just now"}


def test_earlier_results_outlive_a_disk_that_fails_the_undoing_too(folder, monkeypatch):
    replace, failing = Path.replace, []

    def break_down(source, target):
        if failing or target.name == "plants.geojson":
            failing.append(source)
            raise OSError(5, "Input/output error")
        return replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(InputError, match="Input/output"):
        patch.setattr(Path, "replace", break_down)
        publish(folder, filling(LATER))
    check_writable(folder)
    assert contents(folder) == EARLIER | USERS
    assert contents(folder.with_name("results-new")) == LATER


def test_two_runs_at_once_take_turns(folder):
    last = {"summary.json": "last"}
    second = threading.Thread(target=publish, args=(folder, filling(last)))

    def fill(staging):
        filling(LATER)(staging)
        second.start()
        second.join(0.2)

    publish(folder, fill)
    second.join()
    assert contents(folder) == last | USERS
    assert list(folder.parent.iterdir()) == [folder]


def test_a_folder_whose_parent_may_not_be_written(folder, monkeypatch):
    mkdir = Path.mkdir

    def guarded(path, *arguments, **options):
        if path.parent == folder.parent and path != folder:
            raise PermissionError(13, "Permission denied", str(path))
        mkdir(path, *arguments, **options)

    monkeypatch.setattr(Path, "mkdir", guarded)
    publish(folder, filling(LATER))
    assert contents(folder) == LATER | USERS
    with pytest.raises(InputError, match=r"Permission denied.*where you may write"):
        check_writable(folder.with_name("other"))


def test_the_check_leaves_nothing_behind(tmp_path):
    check_writable(tmp_path / "a" / "b")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("out", "fault"),
    [("report.html", "is a file"), ("report.html/in", "cannot be written"), (".", "no record")],
)
def test_the_check_refuses_before_a_long_solve(tmp_path, out, fault):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match=fault):
        check_writable(tmp_path / out)
    assert contents(tmp_path) == {"report.html": "mine"}


def test_one_file_is_replaced_whole_or_not_at_all(tmp_path):
    def half(path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    path = tmp_path / "out" / "km.csv"
    publish_file(path, lambda new: new.write_text("first"))
    publish_file(path, lambda new: new.write_text("second"))
    with pytest.raises(InputError, match="Free some space"):
        publish_file(path, half)
    assert contents(tmp_path) == {"out/km.csv": "second"}


def test_one_file_that_is_open_is_kept_beside_it(tmp_path):
    filling(before := {"km.csv": "old", "~$km.csv": ""})(tmp_path)
    with pytest.raises(InputError, match=r"kept in .*km-new\.csv"):
        publish_file(tmp_path / "km.csv", lambda new: new.write_text("new"))
    assert contents(tmp_path) == before | {"km-new.csv": "new"}


def test_one_file_is_not_put_over_a_folder(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        publish_file(tmp_path, Path.touch)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    given = []
    publish_file(pipe, given.append)
    assert given == [pipe]
    assert pipe.is_fifo()


def hold(monkeypatch, times):
    """As a virus scanner on Windows does: the first so many moves of new results are refused."""
    refusals = iter(range(times))

    def held(move):
        def refuse(source, target):
            if "new" in source.parts and next(refusals, None) is not None:
                raise PermissionError(13, "Access is denied", str(source), 5, str(target))
            return move(source, target)

        return refuse

    for name in ("rename", "replace"):
        monkeypatch.setattr(Path, name, held(getattr(Path, name)))


def test_a_move_that_is_refused_for_a_moment_is_tried_again(folder, monkeypatch):
    hold(monkeypatch, 3)
    publish(folder, filling(LATER))
    hold(monkeypatch, 3)
    publish(first := folder.with_name("first"), filling(LATER))
    hold(monkeypatch, 3)
    publish_file(table := folder.with_name("km.csv"), lambda path: path.write_text("1"))
    assert (contents(folder), contents(first), table.read_text()) == (LATER | USERS, LATER, "1")


def test_results_that_cannot_be_moved_at_all_are_copied(folder, monkeypatch):
    hold(monkeypatch, 1000)
    assert "open in another program" in refused(folder)
    with pytest.raises(InputError, match=r"kept in .*km-new\.csv"):
        publish_file(folder.with_name("km.csv"), lambda path: path.write_text("1"))
    assert folder.with_name("km-new.csv").read_text() == "1"


@pytest.mark.parametrize("refused_name", ["results-new", "results"])
def test_results_that_cannot_be_copied_are_kept_elsewhere(tmp_path, monkeypatch, refused_name):
    def copy(source, target, copy=shutil.copyfile):
        if any(part.startswith(refused_name) for part in target.relative_to(tmp_path).parts):
            raise PermissionError(13, "Access is denied")
        return copy(source, target)

    with monkeypatch.context() as patch, pytest.raises(InputError) as refusal:
        hold(patch, 1000)
        patch.setattr(shutil, "copyfile", copy)
        patch.setattr(tempfile, "tempdir", str(tmp_path))
        publish(tmp_path / "results", filling(LATER))
    publish(tmp_path / "results", filling(EARLIER))
    assert contents(Path(refusal.value.problems[-1].remedy.partition("kept in ")[2])) == LATER


def test_a_suspended_run_does_not_hold_up_another_for_ever(folder, monkeypatch):
    monkeypatch.setattr(workspace, "_PATIENCE_S", 0.01)
    with workspace.workspace(folder):
        assert "being written by another run" in refused(folder)


def test_a_disk_with_no_locks(folder, monkeypatch):
    def refuse(*_, **__):
        raise NotImplementedError

    monkeypatch.setattr(FileLock, "acquire", refuse)
    publish(folder, filling(LATER))
    assert contents(folder) == LATER | USERS
