"""The `cluster` key: a Dask scheduler that runs already, or jobs to ask a batch system for."""

import re
from typing import Any, Literal

from pydantic import Field, field_validator

from qnetopt.common.settings import Count, Settings, Time


class Allocation(Settings):
    """Jobs on a batch system, each of which makes one run per core."""

    kind: Literal["slurm", "pbs"]
    """The batch system."""
    jobs: Count = 1
    """Jobs to keep in the queue. One that ends is replaced."""
    cores: Count = 1
    """Of each job."""
    memory: str | None = None
    """Of each job, such as `32GB`. By default 2GB a core."""
    walltime: Time = 3600.0
    """Each job's time limit."""
    queue: str | None = None
    """The partition or queue."""
    account: str | None = None
    """The account to charge."""
    interface: str | None = None
    """The network interface between this machine and the jobs, such as `ib0`."""
    setup: list[str] = Field(default_factory=list)
    """Shell lines that each job begins with, such as `module load gcc`."""
    directives: list[str] = Field(default_factory=list)
    """Further options for `sbatch` or `qsub`, such as `--qos=long`."""
    folder: str = "~/.cache/qnetopt/jobs"
    """For the jobs' logs and their keys. The jobs must see it too."""

    @field_validator("setup", "directives", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @field_validator("memory", mode="before")
    @classmethod
    def _with_a_unit(cls, value: Any) -> Any:
        if value is not None and not re.fullmatch(r"\d+(\.\d+)? ?[MGT](i?B)?", str(value), re.IGNORECASE):
            raise ValueError("must be a size with its unit, such as 32GB")
        return value
