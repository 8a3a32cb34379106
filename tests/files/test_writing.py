"""A write that fails names the file, and leaves the folder as it was."""

import errno
import os
import re

import pytest

from pm_envs.files.writing import write_atomically


@pytest.mark.parametrize(("step", "code"), [("fsync", errno.ENOSPC), ("replace", errno.EACCES)])
def test_a_failed_write_harms_nothing(tmp_path, monkeypatch, step, code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    path = tmp_path / "result.json"
    write_atomically(path, "früher")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(OSError) as caught:
        write_atomically(path, "later", overwrite=True)
    assert str(caught.value) == f"{path}: cannot be written: {os.strerror(code)}"
    assert caught.value.errno == code
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == "früher".encode()


@pytest.mark.parametrize("name", ["file/a.csv", "file/deeper/a.csv", "folder", "x" * 300])
def test_an_impossible_path_is_named(tmp_path, name):
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    with pytest.raises(OSError, match=f"^{re.escape(str(tmp_path / name))}: cannot be written: "):
        write_atomically(tmp_path / name, "text", overwrite=True)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["file", "folder"]


def test_a_file_is_replaced_only_if_asked(tmp_path):
    path = tmp_path / "new" / "a.csv"
    write_atomically(path, b"one")
    with pytest.raises(FileExistsError, match="exists"):
        write_atomically(path, b"two")
    write_atomically(path, b"three", overwrite=True)
    assert path.read_bytes() == b"three"
