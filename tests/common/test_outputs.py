import os

import pytest

from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.common.outputs import OutputFile, check_outputs, write_file
from tests.support.recordings import disk_full_at


def test_checking_creates_and_changes_nothing(tmp_path):
    old = tmp_path / "old.csv"
    old.write_text("kept")
    check_outputs([old, tmp_path / "new.csv"], force=True)
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_text() == "kept"


def test_an_existing_file_needs_force(tmp_path):
    (tmp_path / "a.csv").touch()
    with pytest.raises(InputError, match=r"a\.csv already exists.*`force`"):
        check_outputs([tmp_path / "a.csv"], force=False)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("nowhere/a.csv", "does not exist"), (".", "is a folder"), ("x" * 300, "too long")],
)
def test_an_impossible_place_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_outputs([tmp_path / name], force=True)


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder_is_refused(tmp_path):
    (tmp_path / "locked").mkdir(mode=0o500)
    with pytest.raises(InputError, match="read-only"):
        check_outputs([tmp_path / "locked/a.csv"], force=True)


def test_two_outputs_cannot_share_a_file(tmp_path):
    (tmp_path / "sub").mkdir()
    with pytest.raises(InputError, match="two outputs"):
        check_outputs([tmp_path / "a.csv", tmp_path / "sub/../a.csv"], force=True)


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_force_never_overwrites_an_input(tmp_path, link):
    source = tmp_path / "in.cf32"
    source.touch()
    link(source, tmp_path / "out.cf32")
    with pytest.raises(InputError, match="is an input"):
        check_outputs([tmp_path / "out.cf32"], force=True, inputs=[source])


def test_a_failed_append_leaves_nothing_behind(tmp_path):
    file = OutputFile(tmp_path / "a")
    file.append(b"12345")
    with disk_full_at(8), pytest.raises(MimoCfoError, match=r"Cannot write .*a: File too large"):
        file.append(b"67890")
    file.append(b"ab")
    file.close()
    assert file.path.read_bytes() == b"12345ab"


@pytest.mark.parametrize("old", [None, b"old"])
def test_a_file_that_cannot_be_written_changes_nothing(tmp_path, old):
    path = tmp_path / "report.html"
    if old:
        path.write_bytes(old)
    with disk_full_at(8), pytest.raises(MimoCfoError, match="File too large"):
        write_file(path, bytes(100))
    assert [file.read_bytes() for file in tmp_path.iterdir()] == ([old] if old else [])


def test_the_old_file_stays_until_there_is_more_than_a_header(tmp_path):
    path = tmp_path / "run.csv"
    path.write_bytes(b"old")
    path.chmod(0o640)
    abandoned, file = OutputFile(path), OutputFile(path)
    abandoned.append(b"header ", publish=False)
    abandoned.abandon()
    file.append(b"header ", publish=False)
    assert path.read_bytes() == b"old"
    file.append(b"row")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"header row", 0o640)
    file.close()
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "real").write_bytes(b"old")
    (tmp_path / "link").symlink_to("real")
    write_file(tmp_path / "link", b"new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_bytes() == b"new"
