import errno
import fcntl
import json
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from qnetopt import InputError
from qnetopt.storage.lock import claimed


@pytest.fixture
def without_locks(monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)


def claim():
    with claimed(Path("run"), "journal.jsonl"):
        return True


def left_by(host):
    (process := subprocess.Popen([sys.executable, "-S", "-c", ""])).wait()
    Path("run").mkdir()
    Path("run/.owner").write_text(json.dumps({"host": host, "pid": process.pid, "locked": None}))


def test_without_locks_there_is_still_one_writer(without_locks):
    with claimed(Path("run"), "journal.jsonl"), pytest.raises(InputError, match="in use by another"):
        claim()
    assert claim()


def test_what_a_dead_process_left_here_is_taken_over(without_locks):
    left_by(socket.gethostname())
    assert claim()


def test_what_another_host_left_is_named_with_the_way_forward():
    left_by("node7")
    with pytest.raises(InputError, match=r"on node7.*delete run/\.lock and run/\.owner"):
        claim()
    Path("run/.owner").unlink()
    assert claim()
