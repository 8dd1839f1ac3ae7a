"""The two ways to start a worker: as a job of its own, or as a step of the Slurm job that this runs in."""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path
from typing import Any

from qnetopt.common.errors import InputError
from qnetopt.execution.jobs.script import Template
from qnetopt.execution.jobs.systems import Refused, Standing, call, naming, standing


class Queue:
    """A job is the arguments that name it."""

    host = None  # to which all are bound, if no network is needed

    def __init__(self, template: Template) -> None:
        self.template, self.cores = template, [template.cores] * template.wanted.jobs
        example = template.example
        self.submit, self.cancel = (
            shlex.split(text) for text in (example.submit_command, example.cancel_command)
        )
        self.by_input = getattr(example, "use_stdin", False)
        if not shutil.which(self.submit[0]):
            raise InputError(
                f"is {template.kind}, but there is no {self.submit[0]} here. Start from a login node, or use "
                "this machine's cores with --set cluster=null.",
                "cluster",
            )

    def start(self, slot: int, script: Path) -> list[str]:
        printed = (
            call(self.submit, script.read_text()) if self.by_input else call([*self.submit, str(script)])
        )
        return naming(self.template.kind, printed)

    def standing(self, job: list[str]) -> Standing:
        return standing(self.template.kind, job)

    def end(self, jobs: list[list[str]]) -> None:
        for where in {tuple(job[1:]) for job in jobs}:
            with contextlib.suppress(Refused):  # some have ended already
                call([*self.cancel, *(job[0] for job in jobs if tuple(job[1:]) == where), *where])


class Nodes:
    """A job is the name of its log."""

    def __init__(self, template: Template) -> None:
        if not (nodes := os.environ.get("SLURM_JOB_NODELIST")):
            raise InputError(
                "is allocation, but this is no Slurm job. Start it from a script for sbatch, or within "
                "salloc. "
                "In a job of one node on any system, leave the cluster out.",
                "cluster",
            )
        try:
            self.nodes = call(["scontrol", "show", "hostnames", nodes]).split()
        except Refused as error:
            raise InputError(
                f"is allocation, but scontrol cannot list the job's nodes: {error}", "cluster"
            ) from None
        counts = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
        self.cores = [int(cores) for cores, times in counts for _ in range(int(times or 1))] or [1] * len(
            self.nodes
        )
        alone = self.nodes == [os.environ.get("SLURMD_NODENAME")] and not template.interface
        self.template, self.host, self.submit = template, "127.0.0.1" if alone else None, ["srun"]
        self.steps: dict[str, subprocess.Popen[Any]] = {}

    def start(self, slot: int, script: Path) -> list[str]:
        place = ["--nodes=1", "--ntasks=1", "--ntasks-per-node=1", f"--nodelist={self.nodes[slot]}"]
        # srun refuses options that differ from the job's own, which it would find in its environment.
        environment = {key: value for key, value in os.environ.items() if not key.endswith("_PER_TASK")}
        name = f"{os.environ.get('SLURM_JOB_ID')}-{script.stem}"
        with (self.template.logs / f"qnetopt-{name}.err").open("ab") as log:
            self.steps[name] = subprocess.Popen(
                [
                    *self.submit,
                    *place,
                    f"--cpus-per-task={self.cores[slot]}",
                    "bash",
                    "-c",
                    script.read_text(),
                ],
                env=environment | {"SLURM_OVERLAP": "1", "SLURM_EXPORT_ENV": "ALL"},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        return [name]

    def standing(self, job: list[str]) -> Standing:
        return Standing(ended=self.steps[job[0]].poll() is not None)

    def end(self, jobs: list[list[str]]) -> None:
        for job in jobs:
            if step := self.steps.pop(job[0], None):
                step.terminate()


def launcher_for(template: Template) -> Queue | Nodes:
    return (Nodes if template.wanted.kind == "allocation" else Queue)(template)
