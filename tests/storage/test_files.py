"""Paths and open files, and what a failed save leaves behind."""

import io
import os
import stat

import pytest
from saved_cases import file_of

import diaglcm
from diaglcm import DataError
from diaglcm._storage.files import save_file

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "fit.pickle"
    path.write_bytes(b"earlier results")
    return path


def assert_unharmed(path):
    assert path.read_bytes() == b"earlier results"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("spelling", [str, lambda path: path])
def test_a_save_replaces_the_file(liver, path, spelling):
    liver.save(spelling(path))
    assert diaglcm.load(spelling(path)).params.equals(liver.params)
    assert list(path.parent.iterdir()) == [path]


def test_an_open_file_stays_open_and_can_hold_several(liver, res, path):
    with path.open("wb") as file:
        liver.save(file)
        res.save(file)
    with path.open("rb") as file:
        assert [diaglcm.load(file).llf for _ in range(2)] == [liver.llf, res.llf]


def test_what_cannot_be_pickled_leaves_the_file(path):
    with pytest.raises(TypeError, match="generator"):
        save_file([b"x" * 100_000, (n for n in range(3))], path)
    assert_unharmed(path)


def test_a_full_disk_leaves_the_file(liver, path, monkeypatch):
    def fail(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="No space"):
        liver.save(path)
    assert_unharmed(path)


def test_a_missing_folder_is_named_as_the_user_gave_it(liver, tmp_path):
    with pytest.raises(FileNotFoundError, match="fit.pickle"):
        liver.save(tmp_path / "nowhere" / "fit.pickle")


@posix_only
def test_a_private_file_stays_private_and_a_link_a_link(liver, path):
    path.chmod(0o600)
    link = path.with_name("latest")
    link.symlink_to(path)
    liver.save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert diaglcm.load(path).llf == liver.llf


@posix_only
def test_a_pipe_is_written_to_and_not_replaced(liver, tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        liver.save(pipe)
        assert reader.read() == file_of(liver)


@pytest.mark.parametrize("length", [0, 100, -1])
def test_a_file_that_is_cut_short(liver, length):
    with pytest.raises(DataError, match="cut short"):
        diaglcm.load(io.BytesIO(file_of(liver)[:length]))
