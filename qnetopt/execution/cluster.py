"""The same tasks on a Dask cluster."""

import contextlib
import importlib.metadata
import json
import logging
import queue
import time
import uuid
import warnings
from pathlib import Path
from typing import Any

from qnetopt.common.errors import InputError, QnetoptError, WorkError
from qnetopt.common.version import __version__
from qnetopt.execution import remote
from qnetopt.execution.children import Log, open_log
from qnetopt.execution.tasks import Done, Setup, Task

CONNECT_S = 4
_AGAIN = "Finished runs are safe: the same command continues."
# Results are identical to a local run's only if these are.
_SAME_VERSION = ("qnetopt", "distributed", "numpy", "pydantic")
log = logging.getLogger("qnetopt")


class ClusterPool:
    """Dask repeats a lost worker's tasks, and each task's result arrives once."""

    task_s = 0.2

    def __init__(self, address: str, jobs: int | None, setup: Setup, log_path: Log) -> None:
        self.address, self.jobs, self.setup, self.log_path = address, jobs, setup, log_path
        self.parcel, self.token = remote.pack(setup), uuid.uuid4().hex
        self.client: Any = None
        self.finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.futures: dict[str, Any] = {}
        self.threads, self.counted = 0, 0.0

    def start(self) -> None:
        self._connect()
        with self._watching():
            if not self._count_threads():
                log.info("Waiting for a worker to join %s.", self.client.scheduler.address)
            while not self._count_threads():
                time.sleep(0.2)
            self._check_versions()
            self.client.run(remote.warm_up, self.token, __version__, self.parcel)
            self.parcel = self.client.submit(bytes, self.parcel, key=f"qnetopt-setup-{self.token}")

    def _connect(self) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--cluster needs Dask. In qnetopt's folder, run: pip install '.[cluster]'"
            ) from None
        address = self.address
        if ":" not in address or Path(address).is_file():
            try:
                address = json.loads(Path(address).read_text("utf-8"))["address"]
            except (OSError, ValueError, KeyError, TypeError):
                problem = "is neither a scheduler file nor an address such as tcp://host:8786."
                raise InputError(f"--cluster {address} {problem}") from None
        for name in ("distributed", "distributed.client"):  # their tracebacks repeat our messages
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Mismatched versions")
                self.client = Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, TimeoutError) as error:
            raise WorkError(
                f"No Dask scheduler answers at {address}. Is it running, with the same TLS settings?"
            ) from error
        except Exception as error:
            raise InputError(f"--cluster {address} cannot be used: {error}") from None

    def _check_versions(self) -> None:
        for package in _SAME_VERSION:
            here = importlib.metadata.version(package)
            for worker, there in self.client.run(
                importlib.metadata.version, package, on_error="return"
            ).items():
                if there != here:
                    found = f"{package} {there}" if isinstance(there, str) else f"no {package}"
                    raise WorkError(
                        f"Version mismatch: the worker {worker} has {found}, "
                        f"but this machine has {here}. Install the same on both."
                    )

    def _count_threads(self) -> int:
        self.threads, self.counted = sum(self.client.nthreads().values()), time.monotonic()
        return self.threads

    def slots(self) -> int:
        if time.monotonic() > self.counted + 2:  # workers come and go
            with self._watching():
                if self.threads and not self._count_threads():
                    log.warning("No workers are left. Waiting for one to join.")
                self._count_threads()
        return max(1, min(self.threads, self.jobs or self.threads))

    def submit(self, task: Task) -> None:
        with self._watching():
            future = self.client.submit(remote.run, self.token, __version__, self.parcel, task, pure=False)
        self.futures[future.key] = future
        future.add_done_callback(self.finished.put)

    def collect(self, wait_s: float) -> Done | None:
        with self._watching():
            try:
                future = self.finished.get(timeout=wait_s)
            except queue.Empty:
                return None
            try:
                done: Done = future.result(timeout=1)
            except TimeoutError:  # its worker died holding the result, and Dask is making it again
                self.finished.put(future)
                return None
            del self.futures[future.key]
        if done.printed and self.log_path:
            with open_log(self.log_path) as file:
                file.write(done.printed)
        return done

    def close(self) -> None:
        if self.client is None:
            return
        if self.client.status == "running":
            with contextlib.suppress(Exception):
                self.client.cancel(list(self.futures.values()))
                self.client.run(remote.release, self.token, callback_timeout=5)
        with contextlib.suppress(Exception):
            self.client.close(timeout=1)

    @contextlib.contextmanager
    def _watching(self) -> Any:
        lost = f"The Dask scheduler at {self.address} is gone. {_AGAIN}"
        try:
            if self.client.status != "running":
                raise WorkError(lost)
            yield
        except QnetoptError:
            raise
        except Exception as error:
            time.sleep(0.2)  # the client learns of the loss a moment after a call fails
            gone = self.client.status != "running"
            raise WorkError(lost if gone else f"The cluster failed: {error!r}. {_AGAIN}") from error
