"""Define the form of the `cluster` key that asks a batch system for jobs."""

import json
import re
from typing import Any, Literal

from pydantic import Field, field_validator

from qnetopt.common import limits
from qnetopt.common.settings import Count, Settings, Time


class Allocation(Settings):
    """Jobs on a batch system, each of which makes one run per core."""

    kind: Literal["slurm", "pbs", "lsf", "sge", "htcondor", "allocation"]
    """The batch system; or `allocation`, for the nodes of the Slurm job in which qnetopt runs."""
    jobs: Count = Field(1, le=limits.JOBS)
    """Jobs to keep in the queue. One that ends is replaced."""
    cores: Count = 1
    """The cores of each job."""
    memory: str | None = None
    """Each job's memory, such as `32G`. By default the site's on Slurm and SGE, elsewhere 2G a core."""
    walltime: Time = 3600.0
    """Each job's time limit, in seconds or as in `2h`."""
    give_up_after: Time = 120.0
    """The seconds that all jobs may wait for a reason that waiting seldom lifts, as in a closed partition."""
    queue: str | None = None
    """The partition or queue."""
    account: str | None = None
    """The account to charge."""
    interface: str | None = None
    """The network interface between this machine and the jobs, such as `ib0`."""
    setup: list[str] = Field(default_factory=list)
    """Shell lines that each job begins with, such as `module load gcc`. One that fails ends the job."""
    directives: list[str] = Field(default_factory=list)
    """Further lines for the script's header, such as `--qos=long`."""
    skip: list[str] = Field(default_factory=list)
    """Header lines to leave out, each by a part of its text, such as `--mem`."""
    resource_spec: str | None = None
    """On PBS and SGE, what to ask for with `-l`, such as `nodes=1:ppn=16`."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Any other key of Dask's `jobqueue.yaml` for this system, such as `{local-directory: /scratch}`."""
    folder: str = "~/.cache/qnetopt/jobs"
    """For the jobs' logs and TLS certificates. The jobs must see it too."""

    @field_validator("setup", "directives", "skip", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @field_validator(
        "queue", "account", "interface", "directives", "skip", "resource_spec", "options", "folder"
    )
    @classmethod
    def _on_one_line(cls, value: Any) -> Any:
        """Refuse a line break, since each of these becomes part of a line in the job's script."""
        if re.search(r"\\[nr]", json.dumps(value, default=str).replace("\\\\", "")):
            raise ValueError("must hold no line break, which would start another line of the job's script")
        return value

    @field_validator("memory", mode="before")
    @classmethod
    def _with_a_unit(cls, value: Any) -> Any:
        if value is not None and not re.fullmatch(r"\d+(\.\d+)? ?[MGT](i?B)?", str(value), re.IGNORECASE):
            raise ValueError("must be a size with its unit, such as 32GB")
        return value
