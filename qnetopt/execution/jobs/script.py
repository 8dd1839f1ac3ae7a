"""A job's script. The file's keys come first, then the site's jobqueue.yaml, then qnetopt's defaults."""

import importlib
import math
import os
import re
import shlex
import sys
import tempfile
from pathlib import Path
from typing import Any

from qnetopt.common.errors import InputError, MissingExtra, suggest
from qnetopt.config.allocation import Allocation
from qnetopt.execution.jobs.systems import SYSTEMS

HTTP = "127.0.0.1:0"  # Dask serves its own pages even with no dashboard
DEATH_S = 60  # a worker that finds no scheduler for so long ends its job
PACKAGED = ("dask-worker", "00:30:00", "00:30")  # dask-jobqueue's defaults, and no site's choice
KEYS = {"tls_ca_file": "ca.pem", "tls_worker_cert": "cert.pem", "tls_worker_key": "key.pem"}


class Template:
    """Its `script` is as it would be submitted, but for what is known only then."""

    def __init__(self, wanted: Allocation) -> None:
        self.wanted, self.kind = wanted, "slurm" if wanted.kind == "allocation" else wanted.kind
        try:
            import cryptography  # noqa: F401
            import dask

            module = importlib.import_module(f"dask_jobqueue.{self.kind}")
        except ImportError:
            raise MissingExtra(
                "A cluster needs dask-jobqueue. In qnetopt's folder, run: pip install '.[cluster]'"
            ) from None
        self.job_class = getattr(module, SYSTEMS[self.kind].job_class)
        known = {
            key.replace("-", "_"): value for key, value in dask.config.get(f"jobqueue.{self.kind}").items()
        }
        options = {key.replace("-", "_"): value for key, value in wanted.options.items()}
        options |= {"resource_spec": wanted.resource_spec} if wanted.resource_spec else {}
        for key in options.keys() - known.keys():
            raise InputError(f"has {key}, which {self.kind} does not take. {suggest(key, known)}", "cluster")
        self.site = {key: value for key, value in known.items() if value and value not in PACKAGED}
        self.site |= options
        self.options = options
        self.folder = self._path("shared_temp_directory")
        self.logs = self._path("log_directory")
        self.cores: int = self._chosen("cores")
        self.interface: str | None = self._chosen("interface")
        with tempfile.TemporaryDirectory() as logs:  # dask-jobqueue would make the real one, even on a laptop
            self.example = self.job("tls://HOST:PORT", "0", self.folder / "keys-XXXX", logs=logs)
        self.script: str = self.example.job_script().replace(logs, str(self.logs))

    def _chosen(self, key: str) -> Any:
        stated = key in self.wanted.model_fields_set and getattr(self.wanted, key) is not None
        return getattr(self.wanted, key) if stated else self.site.get(key, getattr(self.wanted, key))

    def _path(self, key: str) -> Path:
        given = (
            self.wanted.folder
            if "folder" in self.wanted.model_fields_set
            else self.site.get(key, self.wanted.folder)
        )
        path = Path(os.path.expandvars(given)).expanduser().absolute()
        if shlex.quote(str(path)) != str(path):
            raise InputError("has spaces or signs that a job's script cannot hold.", "cluster", "folder")
        return path

    def scheduler_options(self) -> dict[str, Any]:
        options = {
            key.replace("-", "_"): value for key, value in self.site.get("scheduler_options", {}).items()
        }
        place = {} if {"host", "interface"} & {*options} else {"interface": self.interface}
        return {"dashboard": False, "dashboard_address": HTTP} | place | options | {"protocol": "tls"}

    def job(
        self,
        address: str,
        name: str,
        keys: Path,
        cores: int | None = None,
        host: str | None = None,
        logs: str = "",
    ) -> Any:
        """dask-jobqueue's, for its `job_script` and commands. It reads the site's other options itself."""
        from distributed import Security

        wanted, site, cores = self.wanted, self.site, cores or self.cores
        processes = min(site.get("processes", 1), cores)
        extra = ["--no-dashboard", "--dashboard-address", HTTP, *(["--host", host] if host else [])]
        arguments = {
            key: value
            for key, value in self.options.items()
            if key not in ("name", "scheduler_options", "shared_temp_directory")
        }
        arguments |= {
            "cores": cores,
            "memory": site.get("memory", f"{2 * cores}GiB"),
            "job_name": site.get("name", "qnetopt"),
            "python": site.get("python") or shlex.quote(sys.executable),
            "processes": processes,
            "nanny": processes > 1,
            "death_timeout": site.get("death_timeout", DEATH_S),
            "interface": self.interface,
            "protocol": "tls://",
            "security": Security(**{key: str(keys / file) for key, file in KEYS.items()}),
            "log_directory": logs or str(self.logs),
            "job_script_prologue": [
                *site.get("job_script_prologue", site.get("env_extra", [])),
                *wanted.setup,
            ],
            "worker_extra_args": [*extra, *site.get("worker_extra_args", site.get("extra", []))],
        }
        try:
            return self.job_class(address, name, **arguments | self._requests())
        except (ValueError, TypeError, KeyError, OSError) as error:
            raise InputError(f"cannot be turned into a job: {error}", "cluster") from None

    def _requests(self) -> dict[str, Any]:
        """What the script asks of the batch system."""
        wanted, site, kind = self.wanted, self.site, self.kind
        skipped = [*site.get("job_directives_skip", site.get("header_skip", [])), *wanted.skip]
        extra = site.get("job_extra_directives", site.get("job_extra", []))
        found: dict[str, Any] = {"job_directives_skip": skipped}
        if wanted.memory:
            found["memory"] = (mebibytes := _mebibytes(wanted.memory)) * 2**20
            found |= (
                {"job_mem": f"{mebibytes}M" if mebibytes % 1024 else f"{mebibytes // 1024}G"}
                if kind == "slurm"
                else {}
            )
        if kind == "htcondor":
            if wanted.queue or wanted.account:
                raise InputError("has no queue or account on HTCondor. Use directives.", "cluster")
            stated = {
                key.strip(): value.strip()
                for key, _, value in (line.partition("=") for line in wanted.directives)
            }
            return found | {"disk": site.get("disk", "1GB"), "job_extra_directives": dict(extra) | stated}
        directives = [
            line for line in extra if not any(word in line for word in wanted.skip)
        ] + wanted.directives
        stated_memory = wanted.memory or {"memory", "job_mem"} & {*site}
        if kind == "slurm" and (
            not stated_memory or any(re.search(r"--mem(-per-\w+)?[= ]", line) for line in directives)
        ):
            skipped.append("--mem=")
        if "walltime" in wanted.model_fields_set or "walltime" not in site:
            hours, minutes = divmod(math.ceil(wanted.walltime / 60), 60)
            found["walltime"] = f"{hours:02}:{minutes:02}" + ":00" * (kind != "lsf")
        found |= {"queue": wanted.queue} if wanted.queue else {}
        found |= (
            {"account" if kind in ("slurm", "pbs") else "project": wanted.account} if wanted.account else {}
        )
        return found | {"job_extra_directives": directives}


def _mebibytes(size: str) -> int:
    """Batch systems count in powers of 1024, however the unit is spelt."""
    amount, unit = re.findall(r"([\d.]+) ?(\w)", size.upper())[0]
    return math.ceil(float(amount) * 1024 ** "MGT".index(unit))
