import errno
import os

import pytest

from adaptsim.files.output import OutputFolder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_only_its_own_unedited_files_are_replaced_or_cleared(tmp_path):
    folder = OutputFolder(tmp_path)
    folder.write({"a": b"1", "b": b"1", "c": b"1"})
    (tmp_path / "c").write_bytes(b"edited")
    (tmp_path / "mine").write_bytes(b"notes")
    for name in ("c", "mine"):
        with pytest.raises(ValueError, match="left as it is"):
            folder.write({"a": b"2", name: b"2"})
    folder.write({"a": b"3"}, outdates=("b", "c", "mine"))
    assert {name: data for name, data in contents(tmp_path).items() if name[0] != "."} == {
        "a": b"3",
        "c": b"edited",
        "mine": b"notes",
    }


def test_a_full_disk_leaves_the_earlier_files_whole(tmp_path, monkeypatch):
    folder, room = OutputFolder(tmp_path), iter(range(2))
    folder.write({"a": b"1", "b": b"1"})
    before = contents(tmp_path)

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match=r"cannot write .*b: No space left"):
        folder.write({"a": b"2", "b": b"2"})
    assert contents(tmp_path) == before
