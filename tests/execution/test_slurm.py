"""A real Slurm of one node, on loopback. It needs root, and Debian's slurm-wlm."""

import json
import os
import socket
import subprocess
import time
from pathlib import Path

import psutil
import pytest

import qnetopt
from tests.execution.servers import WITH_OUR_PROGRAMS, family, listening, scripts_in_docs
from tests.helpers import essence, own, run, start, wait_until, write

pytestmark = pytest.mark.slurm


def free_port():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        return ours.getsockname()[1]


def slurm_says(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    host = socket.gethostname().partition(".")[0]
    assert socket.gethostbyname(socket.gethostname()).startswith("127."), "Slurm would listen beyond loopback"
    write(
        "slurm.conf",
        f"""
        ClusterName=test
        SlurmctldHost={host}(127.0.0.1)
        SlurmctldPort={free_port()}
        SlurmdPort={free_port()}
        CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
        AuthType=auth/munge
        AuthInfo=socket={tmp_path}/munge.socket
        StateSaveLocation={tmp_path}
        SlurmdSpoolDir={tmp_path}
        SlurmctldPidFile={tmp_path}/slurmctld.pid
        SlurmdPidFile={tmp_path}/slurmd.pid
        ProctrackType=proctrack/linuxproc
        SelectType=select/cons_tres
        SlurmdParameters=config_overrides
        NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=32000
        PartitionName=all Nodes=ALL Default=YES
        """,
    )
    Path("munge.key").write_bytes(os.urandom(128))
    monkeypatch.setenv("SLURM_CONF", str(tmp_path / "slurm.conf"))
    monkeypatch.setenv("PATH", f"{WITH_OUR_PROGRAMS}:/usr/sbin")
    files = [f"--{own}-file={tmp_path}/munge.{own}" for own in ("key", "pid", "seed")]
    servers = [
        psutil.Popen(["munged", "--foreground", "--force", f"--socket={tmp_path}/munge.socket", *files])
    ]
    try:
        wait_until(Path("munge.socket").exists)
        servers += [psutil.Popen([name, "-D"]) for name in ("slurmctld", "slurmd")]
        wait_until(lambda: slurm_says("sinfo", "--noheader", "--format=%t") == "idle")
        assert all(address.startswith("127.") for address in listening(servers))
        yield
    finally:
        slurm_says("scancel", "--partition=all")
        time.sleep(2)
        for process in family(servers):
            process.kill()


def test_jobs_come_late_and_leave_at_their_limit(slurm):
    cluster = {
        "kind": "slurm",
        "jobs": 2,
        "cores": 2,
        "walltime": "1min",
        "interface": "lo",
        "folder": "logs",
    }
    cluster["directives"] = "--begin=now+3"
    source = own("time.sleep(1)\nreturn x + random.random()", budget={"runs": 400}, cluster=cluster)
    printed, complaint = start("run", source, "--json", "--no-report").communicate(timeout=400)
    assert "Traceback" not in complaint and (result := json.loads(printed))["search"]["runs"] == 400
    assert any("TIME LIMIT" in path.read_text() for path in Path("logs").glob("*.err"))
    assert essence(result) == essence(run(qnetopt.load(source, cluster=None), out="here", jobs=20))
    wait_until(lambda: not slurm_says("squeue", "--noheader"))


def test_the_script_in_the_docs(slurm, monkeypatch):
    monkeypatch.setenv("INTERFACE", "lo")
    own("return 2 * x")
    write("job.sh", scripts_in_docs()[1])
    subprocess.run(["sbatch", "--wait", "--nodes=1", "--cpus-per-task=2", "job.sh"], check=True, timeout=300)
    [path] = Path("results").glob("*/result.json")
    assert json.loads(path.read_text())["status"] == "complete"
