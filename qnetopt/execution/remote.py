"""What runs inside a Dask worker."""

import dataclasses
import importlib.metadata
import io
import math
import pickle
import shutil
import socket
import tempfile
import threading
import time
from pathlib import Path, PurePath
from typing import Any

from qnetopt.common.errors import WorkError
from qnetopt.execution.calling import Caller
from qnetopt.execution.logs import drained
from qnetopt.execution.tasks import Done, Setup, Task
from qnetopt.execution.versions import Code
from qnetopt.simulators.interface import Foreign

IDLE_S = 300  # after this, the children of a search that was killed are ended
_lock = threading.Lock()
_guests: dict[str, "_Guest"] = {}


def versions() -> dict[str, str]:
    """Results are identical to a local run's only if these are."""
    return {
        name: importlib.metadata.version(name) for name in ("qnetopt", "distributed", "numpy", "pydantic")
    }


def mismatch(worker: str, package: str, there: object, here: str) -> WorkError:
    found = f"{package} {there}" if isinstance(there, str) else f"no {package}"
    return WorkError(
        f"Version mismatch: {worker} has {found}, but this machine has {here}. Install the same on both."
    )


def _path(text: str) -> Path:
    return Path(text)


def pack(setup: Setup) -> bytes:
    """The versions, then the setup with the simulator's files, as workers may share no disk with us."""
    import cloudpickle

    class Portable(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            """A pickled path opens only on the same system and version of Python."""
            if isinstance(value, PurePath):
                return _path, (value.as_posix(),)
            return super().reducer_override(value)

    files = {path: (path.read_bytes(), path.stat().st_mode) for path in setup.simulator.sources()}
    pickle.dump(versions(), parcel := io.BytesIO())
    Portable(parcel).dump((setup, setup.foreign(), files))
    return parcel.getvalue()


class _Host:
    """One simulator's files and warm children, which searches side by side share to spare memory."""

    def __init__(self, setup: Setup, foreign: Foreign | None, files: dict[Path, tuple[bytes, int]]) -> None:
        self.key = (foreign, files, setup.timeout_s)
        self.folder = Path(tempfile.mkdtemp(prefix="qnetopt-"))
        self.log = self.folder / "simulator.log"
        self.log.touch()
        self.caller = Caller(setup, foreign and self._unpack(foreign, files), self.log)

    def serves(self, setup: Setup) -> bool:
        """Its children have loaded no other version of the search's code."""
        known = dict(self.caller.versions.known)
        return bool(self.key[0]) and all(
            known.get(key, entry)["digest"] == entry["digest"] for key, entry in setup.code.items()
        )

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


class _Guest:
    """One search."""

    def __init__(self, parcel: bytes) -> None:
        stream, here = io.BytesIO(parcel), versions()
        for package, version in pickle.load(stream).items():
            if here[package] != version:
                raise mismatch(f"a worker on {socket.gethostname()}", package, here[package], version)
        setup, foreign, files = pickle.load(stream)
        hosts = [guest.host for guest in _guests.values()]
        known = (
            host for host in hosts if host.key == (foreign, files, setup.timeout_s) and host.serves(setup)
        )
        self.host: _Host = next(known, None) or _Host(setup, foreign, files)
        self.caller = self.host.caller.for_setup(setup)
        self.busy, self.used, self.told = 0, time.monotonic(), set(setup.code)

    def news(self) -> Code:
        """The code that the children loaded, perhaps for another search."""
        found = {
            key: entry for key, entry in list(self.caller.versions.known.items()) if key not in self.told
        }
        self.told |= found.keys()
        return {} if self.caller.hosted else found


def _guest(token: str, parcel: bytes | None) -> _Guest | None:
    with _lock:
        if token not in _guests and parcel:
            _guests[token] = _Guest(parcel)
            threading.Thread(target=_release_when_idle, args=[token], daemon=True).start()
        if guest := _guests.get(token):
            guest.used = time.monotonic()
        return guest


async def warm_up(token: str, parcel: bytes, share: float, dask_worker: Any) -> None:
    """For this share of the worker's threads. Its event loop must stay free for its heartbeats."""
    import asyncio

    if guest := await asyncio.to_thread(_guest, token, parcel):
        children = guest.caller.children
        count = min(
            math.ceil(share * (threads := dask_worker.state.nthreads)),
            threads - len(children.alive if children else []),
        )
        await asyncio.gather(*(asyncio.to_thread(guest.caller.warm_up) for _ in range(count)))


def run(token: str, parcel: bytes | None, task: Task) -> Done | None:
    """None if it needs the parcel."""
    if (guest := _guest(token, parcel)) is None:
        return None
    with _lock:
        guest.busy += 1
    try:
        done = guest.caller.run(task)
    finally:
        with _lock:
            guest.busy, guest.used = guest.busy - 1, time.monotonic()
    done.code = done.code | guest.news()
    done.printed = drained(guest.host.log)
    return done


def release(token: str) -> None:
    with _lock:
        guest = _guests.pop(token, None)
        shared = guest and any(other.host is guest.host for other in _guests.values())
    if guest and not shared:
        guest.caller.close()
        shutil.rmtree(guest.host.folder, ignore_errors=True)


def _release_when_idle(token: str) -> None:
    while guest := _guests.get(token):
        if not guest.busy and time.monotonic() > guest.used + IDLE_S:
            release(token)
        time.sleep(1)
