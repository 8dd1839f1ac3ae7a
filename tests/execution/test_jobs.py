"""Allocations, against stand-ins for the batch systems' commands."""

import os
import time
from pathlib import Path

import psutil
import pytest

from tests.execution.servers import listening
from tests.helpers import cli, lines_in, own, start, wait_until, write

SUBMIT = """
    #!/bin/bash
    cat "$1" >> scripts
    script=$(sed 's/^[^#].* -m distributed/exec &/' "$1")
    (exec > "logs/qnetopt-$BASHPID.err" 2>&1; exec bash -c "$script") &
    echo $! | tee -a ids
"""
ASK = """
    #!/bin/bash
    grep -qs '^State:.[RSD]' "/proc/${!#}/status" && echo "${!#}" || { echo Unknown Job Id >&2; exit 1; }
"""
CANCEL = '#!/bin/bash\necho "$1" >> cancelled\ngrep -qsa distributed "/proc/$1/cmdline" && kill "$1"'
pytestmark = pytest.mark.skipif(not Path("/proc").exists(), reason="the stand-ins need Linux")


@pytest.fixture(autouse=True)
def commands(monkeypatch):
    for names, text in [("sbatch qsub", SUBMIT), ("squeue qstat", ASK), ("scancel qdel", CANCEL)]:
        for name in names.split():
            write(f"bin/{name}", text).chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}:{os.environ['PATH']}")


def jobs(kind="slurm", **keys):
    return {"kind": kind, "interface": "lo", "folder": "logs"} | keys


def ids(name):
    return [int(own) for own in Path(name).read_text().split()]


@pytest.mark.parametrize("kind", ["slurm", "pbs"])
@pytest.mark.long
def test_a_job_that_ends_is_replaced_and_all_are_cancelled(kind):
    source = own("time.sleep(0.1)\nreturn x", cluster=jobs(kind, cores=2, walltime="90min", queue="short"))
    search = start("run", source, "--out", "a", "--no-report")
    try:
        wait_until(lambda: lines_in("a/journal.jsonl") > 3)
        first = psutil.Process(ids("ids")[0])
        assert listening([first, psutil.Process(search.pid)]) == {"127.0.0.1"}
        time.sleep(1.2)
        first.kill()
        printed, complaint = search.communicate(timeout=120)
    finally:
        search.kill()
    assert search.returncode == 0 and "40 runs" in printed and "Traceback" not in complaint
    assert len(ids("ids")) == 2 and set(ids("cancelled")) == set(ids("ids"))
    script = Path("scripts").read_text()
    assert all(words in script for words in ("01:30:00", " short", "tls://", "--nthreads 2"))
    assert cli("run", source, "--out", "a", "--no-report").exit_code == 0 and len(ids("ids")) == 2


@pytest.mark.long
def test_what_goes_wrong_is_named():
    source = own("return x", cluster=jobs(setup="sleep 0.2; echo no such module >&2; exit 1"))
    result = cli("run", source)
    assert (
        result.exit_code == 1
        and "before a worker joined" in result.stderr
        and "no such module" in result.stderr
    )
    write("bin/sbatch", "#!/bin/sh\necho invalid partition >&2; exit 1")
    complaint = start("run", source).communicate(timeout=120)[1]
    assert "sbatch refused a job: invalid partition" in complaint and "Traceback" not in complaint
    result = cli("run", source, "--cluster", "{kind: slurm, memory: 32}")
    assert result.exit_code == 2 and "cluster.memory is 32" in result.stderr
