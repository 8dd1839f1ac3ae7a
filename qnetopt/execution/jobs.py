"""Dask workers as jobs on Slurm or PBS, through dask-jobqueue."""

import logging
import math
import os
import shlex
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

from qnetopt.common.errors import InputError, WorkError
from qnetopt.common.text import counted
from qnetopt.config.allocation import Allocation

SUBMIT = {"slurm": "sbatch", "pbs": "qsub"}
ASK = {"slurm": ["squeue", "--noheader", "--format=%i", "--jobs"], "pbs": ["qstat"]}
GONE = ("invalid job id", "unknown job id", "job has finished")  # how they tell of a job that has ended
FIRST_LOOK_S, LAST_LOOK_S = 2, 120  # between two questions about a job that has not joined
LOST_IN_A_ROW = 2  # per job: so many that end without joining stop the search
HTTP = "127.0.0.1:0"  # Dask serves its own pages even with no dashboard


def _mark_closed(job: Any) -> None:
    """dask-jobqueue does not, and Dask asserts it of every job that is still referred to."""
    from distributed import Status

    job.status = Status.closed


class Jobs:
    """A scheduler in this process, which speaks only TLS, with keys that are made for it."""

    def __init__(self, wanted: Allocation) -> None:
        self.wanted, self.folder = wanted, Path(wanted.folder).expanduser().absolute()
        self.failure: WorkError | None = None
        self.closed = threading.Event()
        self.joined: set[str] = set()  # by the jobs' ids
        self.looks: dict[str, tuple[float, float]] = {}  # when to ask about a job next, and after what pause
        self.lost = 0
        self.cluster = self._cluster()
        try:
            for _ in range(wanted.jobs):  # `scale` would submit in the background, and drop a refusal
                self.cluster.worker_spec.update(self.cluster.new_worker_spec())
            self._submit()
        except BaseException:
            self.close()
            raise
        note = "Submitted %s of %s. Their logs are in %s."
        logging.getLogger("qnetopt").info(
            note, counted(wanted.jobs, "job"), counted(wanted.cores, "core"), self.folder
        )
        threading.Thread(target=self._tend, daemon=True).start()

    def close(self) -> None:
        self.closed.set()
        for job in list(self.cluster.workers.values()):
            _mark_closed(job)
        self.cluster.close()

    def _drop(self, name: str, job: Any) -> None:
        self.cluster.sync(job.close)
        _mark_closed(job)
        self.cluster.workers.pop(name, None)

    def _cluster(self) -> Any:
        wanted = self.wanted
        try:
            from dask_jobqueue import PBSCluster, SLURMCluster
            from distributed import Security

            security = Security.temporary()
        except ImportError:
            raise InputError(
                "A cluster needs dask-jobqueue. In qnetopt's folder, run: pip install '.[cluster]'"
            ) from None
        if not shutil.which(SUBMIT[wanted.kind]):
            raise InputError(
                f"is {wanted.kind}, but there is no {SUBMIT[wanted.kind]} here. Start from a login node, or "
                "use this machine's cores with --set cluster=null.",
                "cluster",
            )
        if shlex.quote(str(self.folder)) != str(self.folder):
            raise InputError("has spaces or signs that a job's script cannot hold.", "cluster", "folder")
        self.folder.mkdir(parents=True, exist_ok=True)
        hours, minutes = divmod(math.ceil(wanted.walltime / 60), 60)
        try:
            return {"slurm": SLURMCluster, "pbs": PBSCluster}[wanted.kind](
                cores=wanted.cores,
                memory=wanted.memory or f"{2 * wanted.cores}GB",
                walltime=f"{hours:02}:{minutes:02}:00",
                queue=wanted.queue,
                account=wanted.account,
                interface=wanted.interface,
                job_script_prologue=wanted.setup or None,  # None leaves it to Dask's configuration
                job_extra_directives=wanted.directives or None,
                job_name="qnetopt",
                python=shlex.quote(sys.executable),
                processes=1,
                nanny=False,
                security=security,
                shared_temp_directory=str(self.folder),
                log_directory=str(self.folder),
                scheduler_options={"dashboard": False, "dashboard_address": HTTP},
                worker_extra_args=["--no-dashboard", "--dashboard-address", HTTP],
                silence_logs=logging.CRITICAL + 1,
            )
        except (ValueError, RuntimeError) as error:
            raise InputError(f"cannot be started: {error}", "cluster") from None

    def _submit(self) -> None:
        """Awaiting a cluster submits the jobs that it lacks."""

        async def awaited() -> None:
            await self.cluster

        try:
            self.cluster.sync(awaited)
        except (RuntimeError, ValueError) as error:
            for job in list(self.cluster._created):
                if not job.job_id:  # so that it is tried again
                    self._drop(job.name, job)
            reason = str(error).rpartition("stderr:")[2].strip()
            raise WorkError(f"{SUBMIT[self.wanted.kind]} refused a job: {reason}") from None

    def _tend(self) -> None:
        while not self.closed.wait(1):
            names = {worker.name for worker in list(self.cluster.scheduler.workers.values())}
            for name, job in list(self.cluster.workers.items()):
                if name in names and job.job_id not in self.joined:
                    self.joined.add(job.job_id)
                    self.lost, self.failure = 0, None
                elif name not in names and job.job_id and self._has_ended(job.job_id):
                    self._drop(name, job)
                    self.lost += job.job_id not in self.joined
                    if self.lost >= LOST_IN_A_ROW * self.wanted.jobs:
                        self.failure = self._never_joined(job.job_id)
            if len(self.cluster.workers) < self.wanted.jobs and not (self.failure or self.closed.is_set()):
                try:
                    self._submit()
                except WorkError as error:
                    self.failure = error
                    self.closed.wait(LAST_LOOK_S)
                    self.failure = None

    def _has_ended(self, job: str) -> bool:
        if job in self.joined:
            return True
        due, pause = self.looks.setdefault(job, (time.monotonic() + FIRST_LOOK_S, FIRST_LOOK_S))
        if time.monotonic() < due:
            return False
        self.looks[job] = time.monotonic() + pause, min(2 * pause, LAST_LOOK_S)
        try:
            answer = subprocess.run([*ASK[self.wanted.kind], job], capture_output=True, text=True, timeout=60)
        except (OSError, subprocess.TimeoutExpired):
            return False
        if answer.returncode:
            return any(words in answer.stderr.lower() for words in GONE)
        return not answer.stdout.strip()

    def _never_joined(self, job: str) -> WorkError:
        logs = [path for path in self.folder.glob(f"*{job}.*") if path.stat().st_size]
        last = max(logs, key=os.path.getmtime).read_text(errors="replace")[-1500:] if logs else ""
        return WorkError(
            f"{counted(self.lost, 'job')} ended before a worker joined. Check the cluster's setup and "
            f"interface, and the logs in {self.folder}.\n\n{last}".strip()
        )
