"""The process that holds Dask's scheduler and keeps the workers' jobs going.

Its input closes when qnetopt ends, however that happens. It then cancels the jobs and deletes their keys.
If it is killed too, the workers lose their scheduler and end by themselves. It reports in lines of JSON.
"""

import contextlib
import json
import logging
import os
import pickle
import shutil
import signal
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qnetopt.common.text import counted
from qnetopt.execution.jobs.launchers import launcher_for
from qnetopt.execution.jobs.script import KEYS, Template
from qnetopt.execution.jobs.systems import Refused, Standing

FIRST_LOOK_S, LAST_LOOK_S = 2, 120  # between two questions about a job that has not joined
LOST_IN_A_ROW = 2  # per job: so many that end without joining stop the search
RETRY_S = 10  # after a refusal, at first


@dataclass
class Job:
    name: str  # its worker's
    handle: list[str]
    due: float
    pause: float = FIRST_LOOK_S
    joined: bool = False
    seen: tuple[Standing, Standing] = (Standing(), Standing())  # at the last two looks


def security_of(keys: Path) -> Any:
    from distributed import Security

    files = {
        key.replace("worker", role): str(keys / file)
        for key, file in KEYS.items()
        for role in ("worker", "client", "scheduler")
    }
    return Security(require_encryption=True, **files)


class Keeper:
    def __init__(self, template: Template, keys: Path, report: Any) -> None:
        self.template, self.keys, self.report = template, keys, report
        self.launcher = launcher_for(template)
        self.jobs: dict[int, Job] = {}  # by slot
        self.started = self.lost = 0
        self.refusal, self.retry, self.retry_s, self.last_lost = "", 0.0, RETRY_S, ""

    def keep(self, ended: threading.Event) -> None:
        from distributed import Scheduler, SpecCluster

        security, options = security_of(self.keys), self.template.scheduler_options()
        if self.launcher.host:
            options = options | {"host": self.launcher.host, "interface": None}
        plan = {"cls": Scheduler, "options": options | {"security": security}}
        scheduler = SpecCluster(
            scheduler=plan, security=security, silence_logs=logging.CRITICAL + 1
        ).scheduler
        self.address = scheduler.contact_address or scheduler.address
        self._fill(ended)
        if not self.jobs:
            self.report(failure=self.refusal)
            return
        self.report(address=scheduler.address, cores=self.launcher.cores)
        while not ended.wait(0.5):
            os.utime(self.keys)  # so that they are seen to be in use
            self._tend(
                ended, {str(worker.name).partition("-")[0] for worker in list(scheduler.workers.values())}
            )
            if not (failure := self._failure()) or self.refusal:
                self._fill(ended)
            self.report(failure=failure)

    def _fill(self, ended: threading.Event) -> None:
        for slot, cores in enumerate(self.launcher.cores):
            if slot in self.jobs or ended.is_set() or time.monotonic() < self.retry:
                continue
            self.started += 1
            script, name = self.keys / f"{self.started}.sh", str(self.started)
            script.write_text(
                self.template.job(self.address, name, self.keys, cores, self.launcher.host).job_script()
            )
            try:
                handle = self.launcher.start(slot, script)
            except Refused as error:
                self.refusal = f"{self.launcher.submit[0]} refused a job: {error}"
                self.retry, self.retry_s = time.monotonic() + self.retry_s, min(2 * self.retry_s, LAST_LOOK_S)
                self.report(note=f"{self.refusal}. The others go on." if self.jobs else "")
            else:
                self.jobs[slot] = Job(name, handle, time.monotonic() + FIRST_LOOK_S)
                self.refusal, self.retry_s = "", RETRY_S
                self.report(jobs=[job.handle for job in self.jobs.values()])

    def _tend(self, ended: threading.Event, present: set[str]) -> None:
        for slot, job in list(self.jobs.items()):
            if job.name in present:
                self.lost, job.joined = self.lost * job.joined, True
            elif not ended.is_set() and (job.joined or self._has_ended(job)):
                self.launcher.end([self.jobs.pop(slot).handle])  # or a job that was preempted may come back
                self.lost, self.last_lost = self.lost + (not job.joined), job.handle[0]

    def _has_ended(self, job: Job) -> bool:
        if time.monotonic() < job.due:
            return False
        job.seen = job.seen[1], (now := self.launcher.standing(job.handle))
        job.pause = (
            FIRST_LOOK_S if now.permanent and not job.seen[0].permanent else min(2 * job.pause, LAST_LOOK_S)
        )
        job.due = time.monotonic() + job.pause
        self.report(note=f"A job is waiting. The batch system's reason: {now.reason}." if now.reason else "")
        return now.ended

    def _failure(self) -> str:
        """Why no worker will come, if so. It counts only while there are none."""
        if self.lost >= LOST_IN_A_ROW * len(self.launcher.cores):
            folder = self.template.logs
            logs = [
                path for path in folder.glob(f"*{self.last_lost}*") if path.is_file() and path.stat().st_size
            ]
            last = max(logs, key=os.path.getmtime).read_text(errors="replace")[-1500:] if logs else ""
            return (
                f"{counted(self.lost, 'job')} ended before a worker joined. Check the cluster's setup and "
                f"interface, and the logs in {folder}.\n\n{last}"
            ).strip()
        if not self.jobs:
            return self.refusal if self.retry_s > 2 * RETRY_S else ""
        if all(not job.joined and all(look.permanent for look in job.seen) for job in self.jobs.values()):
            reason = next(iter(self.jobs.values())).seen[1].reason
            return (
                f"The jobs cannot start as they are. The batch system's reason: {reason}. Change the "
                "cluster's "
                "queue, walltime, cores or memory; qnetopt validate shows the script. The same command "
                "continues."
            )
        return ""


def main() -> None:
    import dask

    output, ended, last = os.fdopen(os.dup(1), "w", buffering=1), threading.Event(), dict[str, Any]()
    os.dup2(2, 1)
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):  # Slurm signals every process of a job. This one waits for qnetopt.
            signal.signal(getattr(signal, name), lambda *_: None)

    def report(**news: Any) -> None:
        if any(last.get(key, "") != value for key, value in news.items()):
            last.update(news)
            with contextlib.suppress(OSError):
                print(json.dumps(news), file=output)

    def wait() -> None:
        sys.stdin.buffer.read()
        ended.set()

    wanted, keys, config = pickle.load(sys.stdin.buffer)
    threading.Thread(target=wait, daemon=True).start()
    dask.config.update(dask.config.config, config)
    keeper = None
    try:
        keeper = Keeper(Template(wanted), keys, report)
        keeper.keep(ended)
    except Exception as error:
        report(failure=f"The cluster cannot be run: {error.__cause__ or error}")
    finally:
        if keeper:
            keeper.launcher.end([job.handle for job in keeper.jobs.values()])
        shutil.rmtree(keys, ignore_errors=True)
        os._exit(0)


if __name__ == "__main__":
    main()
