import errno
import os
import time

import pytest

from mimo_cfo.common.outputs import OutputFile
from mimo_cfo.jit import cache

DAY_S = 86_400


@pytest.fixture
def spare(tmp_path):
    return tmp_path / f"tmp/mimo-cfo-kernels-{os.getuid()}"


@pytest.fixture
def refuse_writing(cache_folder, monkeypatch):
    """Fail as the system would. File modes do not stop root, who may be running the tests."""

    def refuse(code):
        write = OutputFile._write

        def failing(file, view):
            if file.path.parent == cache_folder:
                raise OSError(code, os.strerror(code))
            write(file, view)

        monkeypatch.setattr(OutputFile, "_write", failing)

    return refuse


def age(path, days):
    os.utime(path, (time.time() - days * DAY_S,) * 2)


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-1], lambda b: b[:-1] + b"?", lambda b: bytes(len(b))]
)
def test_a_damaged_entry_reads_as_missing_and_can_be_replaced(cache_folder, damage):
    cache.write("a", b"machine code")
    assert cache.read("a") == b"machine code"
    (cache_folder / "a").write_bytes(damage((cache_folder / "a").read_bytes()))
    assert cache.read("a") is None
    cache.write("a", b"again")
    assert cache.read("a") == b"again"


def test_an_entry_under_another_name_is_not_taken(cache_folder):
    cache.write("a", b"machine code")
    (cache_folder / "a").rename(cache_folder / "b")
    assert cache.read("b") is None


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_full_or_read_only_cache_is_read_and_new_entries_go_to_the_spare(
    cache_folder, spare, refuse_writing, code
):
    cache.write("old", b"1")
    refuse_writing(code)
    assert cache.read("old") == b"1"
    assert not spare.exists()
    cache.write("new", b"2")
    assert cache.read("new") == b"2"
    assert [*cache_folder.iterdir(), *spare.iterdir()] == [cache_folder / "old", spare / "new"]


def test_a_spare_folder_that_others_can_write_is_neither_read_nor_written(spare, refuse_writing):
    refuse_writing(errno.EROFS)
    cache.write("a", b"1")
    spare.chmod(0o777)
    cache.write("b", b"2")
    assert cache.read("a") is None
    assert not (spare / "b").exists()


def test_a_user_without_a_home_gets_the_spare(cache_folder, spare, monkeypatch):
    monkeypatch.delenv("XDG_CACHE_HOME")
    monkeypatch.setattr(os.path, "expanduser", lambda path: path)  # as it does for such a user
    cache.write("a", b"1")
    assert cache.read("a") == b"1"
    assert (spare / "a").exists()


def test_pruning_removes_only_what_was_not_used_for_45_days(cache_folder):
    for name in ("unused", "read", "recent"):
        cache.write(name, b"1")
    (cache_folder / "folder").mkdir()
    (cache_folder / "folder/kernel.nbi").touch()
    for name, days in {"unused": 46, "read": 46, "recent": 44, "folder": 46}.items():
        age(cache_folder / name, days)
    cache.read("read")
    cache.prune()
    assert {path.name for path in cache_folder.iterdir()} == {"read", "recent"}


def test_a_file_for_the_system_is_mended_beside_the_one_that_may_be_loaded(cache_folder):
    path = cache.as_file("a", b"library")
    first = path.stat().st_ino
    assert cache.as_file("a", b"library").stat().st_ino == first
    with path.open("r+b") as loaded:
        loaded.truncate(3)
        assert cache.as_file("a", b"library").read_bytes() == b"library"
        assert loaded.read() == b"lib"
    assert list(cache_folder.iterdir()) == [path]
