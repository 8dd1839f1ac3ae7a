"""What runs inside a Dask worker."""

import dataclasses
import pickle
import shutil
import tempfile
import threading
import time
from pathlib import Path

from qnetopt.common.errors import WorkError
from qnetopt.common.version import __version__
from qnetopt.execution.calling import Caller
from qnetopt.execution.tasks import Done, Setup, Task
from qnetopt.simulators.interface import Foreign

IDLE_S = 300  # after this, the children of a search that was killed are ended
_lock = threading.Lock()
_guests: dict[str, "_Guest"] = {}


def pack(setup: Setup) -> bytes:
    """The setup with the simulator's files, as workers may share no disk with us."""
    import cloudpickle

    files = {path: (path.read_bytes(), path.stat().st_mode) for path in setup.simulator.sources()}
    return cloudpickle.dumps((setup, setup.foreign(), files))


class _Guest:
    """One search's files and warm children."""

    def __init__(self, parcel: bytes) -> None:
        setup, foreign, files = pickle.loads(parcel)
        self.folder = Path(tempfile.mkdtemp(prefix="qnetopt-"))
        self.log = self.folder / "simulator.log"
        self.log.touch()
        self.printed = self.log.open("rb")
        self.caller = Caller(setup, foreign and self._unpack(foreign, files), self.log)
        self.busy, self.used = 0, time.monotonic()

    def _unpack(self, foreign: Foreign, files: dict[Path, tuple[bytes, int]]) -> Foreign:
        """Each file keeps its whole path under our folder, so relative paths between them still hold."""
        moved = {str(path): self._mirror(path) for path in files}
        for path, (data, mode) in files.items():
            moved[str(path)].parent.mkdir(parents=True, exist_ok=True)
            moved[str(path)].write_bytes(data)
            moved[str(path)].chmod(mode)
        folder = self._mirror(foreign.folder or Path("/"))
        folder.mkdir(parents=True, exist_ok=True)
        load = dict(foreign.load)
        if "file" in load:
            load["file"] = str(self._mirror(next(iter(files))))
        if "command" in load:
            load["command"] = [str(moved.get(argument, argument)) for argument in load["command"]]
        return dataclasses.replace(foreign, load=load, folder=folder)

    def _mirror(self, path: Path) -> Path:
        return self.folder.joinpath("files", *path.parts[1:])


def _guest(token: str, version: str, parcel: bytes) -> _Guest:
    if version != __version__:  # a worker that joined after the first check
        raise WorkError(
            f"Version mismatch: a worker has qnetopt {__version__}, but this machine has {version}."
        )
    with _lock:
        if token not in _guests:
            _guests[token] = _Guest(parcel)
            threading.Thread(target=_release_when_idle, args=[token], daemon=True).start()
        _guests[token].used = time.monotonic()
        return _guests[token]


async def warm_up(token: str, version: str, parcel: bytes) -> None:
    """Dask calls this on the worker's event loop, which must stay free for its heartbeats."""
    import asyncio

    await asyncio.to_thread(lambda: _guest(token, version, parcel).caller.warm_up())


def run(token: str, version: str, parcel: bytes, task: Task) -> Done:
    guest = _guest(token, version, parcel)
    with _lock:
        guest.busy += 1
    try:
        done = guest.caller.run(task)
    finally:
        with _lock:
            guest.busy, guest.used = guest.busy - 1, time.monotonic()
    done.printed = guest.printed.read()
    return done


def release(token: str) -> None:
    with _lock:
        guest = _guests.pop(token, None)
    if guest:
        guest.caller.close()
        guest.printed.close()
        shutil.rmtree(guest.folder, ignore_errors=True)


def _release_when_idle(token: str) -> None:
    while guest := _guests.get(token):
        if not guest.busy and time.monotonic() > guest.used + IDLE_S:
            release(token)
        time.sleep(1)
