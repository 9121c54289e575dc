import errno
import gzip
import os
import stat
import threading

import pytest

from kupiec import KupiecError
from kupiec.text.atomic import check_writable, write_atomically, write_together


def test_replaces_the_file_and_keeps_its_mode_and_links(write, tmp_path):
    path = write("old")
    path.chmod(0o640)
    link = tmp_path / "link"
    link.symlink_to(path)
    write_atomically(link, "né\n")
    assert path.read_bytes() == "né\n".encode()
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


def test_a_full_disk_leaves_every_old_file(write, tmp_path, monkeypatch):
    first, second = write("old 1", "first"), write("old 2", "second")
    outcomes = iter([None, OSError(errno.ENOSPC, "No space left on device")])

    def fsync(_):
        if error := next(outcomes):
            raise error

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(KupiecError, match="second: cannot be written: No space left"):
        write_together({str(first): "new", str(second): "new"})
    assert {path.read_text() for path in tmp_path.iterdir()} == {"old 1", "old 2"}


def test_text_is_gzipped_by_name_and_repeatably(tmp_path):
    write_atomically(tmp_path / "a.gz", "text")
    data = (tmp_path / "a.gz").read_bytes()
    assert gzip.decompress(data) == b"text"
    assert data[4:8] == bytes(4)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe, received = tmp_path / "pipe", []
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    reader.start()
    write_atomically(pipe, "text")
    reader.join()
    assert received == ["text"]
    assert pipe.is_fifo()


def test_check_writable_touches_nothing(write, tmp_path):
    path = write("old")
    check_writable(path)
    check_writable(tmp_path / "new")
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"
    with pytest.raises(KupiecError, match="its folder does not exist"):
        check_writable(tmp_path / "absent" / "out")
    with pytest.raises(KupiecError, match="it is a folder"):
        check_writable(tmp_path)
