"""Further Python processes for lanes, where the searches' own work outweighs their runs.

Threads of one interpreter take turns, so on their own, optimizers side by side would gain nothing.
"""

import contextlib
import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

from qnetopt.common.errors import WorkError
from qnetopt.execution.children import NEW_GROUP, ONE_THREAD
from qnetopt.execution.lanes import current_share, enter_lane
from qnetopt.execution.pools import Workers, usable_cores
from qnetopt.execution.versions import merge

WORTH_S, WORTH_SHARE = 0.4, 0.2  # a piece's own time in Python, and that as a share of all, which justify one
T = TypeVar("T")
Watch = Callable[[Any], None]


class Interpreters(contextlib.ExitStack):
    def __init__(self, workers: Workers) -> None:
        super().__init__()
        self.workers, self.lock = workers, threading.Lock()
        self.worthwhile, self.here = False, 0  # and the pieces at work in this process
        self.idle: list[Any] = [] if workers.cluster else [None] * (usable_cores() - 1)  # None: yet to start

    def call(self, piece: Callable[[Workers, Watch], T], watch: Watch) -> T:
        """The result is the same wherever the piece is done."""
        with self.lock:
            parcel = (
                _packed((piece, self.workers.code)) if self.worthwhile and self.here and self.idle else None
            )
            process = (self.idle.pop() or self._start()) if parcel else None
            self.here += process is None
        if process:
            return self._call_in(process, parcel, watch)
        began, used = time.monotonic(), time.thread_time()
        try:
            return piece(self.workers, watch)
        finally:
            with self.lock:
                self.here, used = self.here - 1, time.thread_time() - used
                self.worthwhile |= used > max(WORTH_S, WORTH_SHARE * (time.monotonic() - began))

    def _start(self) -> "subprocess.Popen[bytes]":
        environment = os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)}
        command = [sys.executable, "-P", "-m", __name__]
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, **NEW_GROUP
        )
        self.callback(_end, process)
        return process

    def _call_in(self, process: Any, parcel: bytes | None, watch: Watch) -> Any:
        """Each of its messages is answered with the lane's share of the workers, where 0 says to stop."""
        jobs, share = self.workers.jobs or usable_cores(), current_share()
        try:
            _send(process.stdin, (jobs, share(jobs), parcel))
            while (message := pickle.load(process.stdout))[0] not in ("result", "error"):
                watch(message[1]) if message[0] == "status" else logging.getLogger("qnetopt").log(
                    *message[1:]
                )
                try:
                    _send(process.stdin, (jobs, share(jobs), None))
                except KeyboardInterrupt:
                    _send(process.stdin, (jobs, 0, None))
        except (EOFError, OSError, pickle.UnpicklingError):
            raise WorkError(
                "A search's process died, perhaps for lack of memory. The same command continues."
            ) from None
        self.idle.append(process)
        if message[0] == "error":
            raise message[1]
        for simulator, code in message[2].items():
            merge(self.workers.code.setdefault(simulator, {}), code)
        return message[1]


def _packed(value: Any) -> bytes | None:
    import cloudpickle

    with contextlib.suppress(Exception):  # a plugin may hold anything
        return bytes(cloudpickle.dumps(value))
    return None


def _send(stream: Any, message: Any) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def _end(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    with contextlib.suppress(OSError), process:
        pass


def _serve() -> None:
    replies, lock, slots = os.fdopen(os.dup(1), "wb"), threading.Lock(), [1]
    os.dup2(2, 1)
    parcels: queue.SimpleQueue[tuple[int, bytes]] = queue.SimpleQueue()

    def reply(*message: Any) -> None:
        with lock:
            _send(replies, message)

    def listen() -> None:
        with contextlib.suppress(Exception):
            while True:
                jobs, slots[0], parcel = pickle.load(sys.stdin.buffer)
                if parcel:
                    parcels.put((jobs, parcel))
        os._exit(1)  # qnetopt has ended, perhaps by kill -9

    def share(workers: int) -> int:
        if not slots[0]:
            raise KeyboardInterrupt
        return slots[0]

    class Forwarding(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            reply("log", record.levelno, record.getMessage())

    logging.getLogger("qnetopt").addHandler(Forwarding())
    logging.getLogger("qnetopt").setLevel(logging.INFO)
    threading.Thread(target=listen, daemon=True).start()
    enter_lane(share)
    while True:
        jobs, parcel = parcels.get()
        try:
            piece, code = pickle.loads(parcel)
            reply("result", piece(Workers(jobs, code=code), lambda status: reply("status", status)), code)
        except BaseException as error:
            reply("error", KeyboardInterrupt() if isinstance(error, KeyboardInterrupt) else error)


if __name__ == "__main__":
    _serve()
