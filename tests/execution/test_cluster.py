"""A real scheduler and two workers on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import qnetopt
from tests.helpers import CONFIGS, cli, cli_json, essence, lines_in, own, run, start, wait_until, write

SLOW = "time.sleep(0.03)\nreturn -((x - 0.4) ** 2) + 0.01 * random.random()"


@pytest.fixture
def cluster(tmp_path):
    from distributed import Client

    folder, processes = tmp_path / "elsewhere", []
    folder.mkdir()
    file = folder / "scheduler.json"

    def dask(role, *arguments, **environment):
        common = [
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            file,
        ]
        command = [sys.executable, "-m", "dask", role, *common, *arguments]
        processes.append(
            subprocess.Popen(command, cwd=folder, env=os.environ | environment, stderr=subprocess.DEVNULL)
        )
        return processes[-1]

    def join(count, **environment):
        workers = [dask("worker", "--nthreads", "1", "--no-nanny", **environment) for _ in range(count)]
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        with Client(json.loads(file.read_text())["address"]) as client:
            client.wait_for_workers(sum(process.poll() is None for process in processes[1:]), timeout=90)
        return workers

    try:
        yield SimpleNamespace(
            scheduler=dask("scheduler", "--port", "0"), workers=join(2), file=str(file), join=join
        )
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_results_are_those_of_a_local_run(cluster):
    small = [CONFIGS / "switch2.yaml", "--set", "budget={runs: 200}", "--set", "final_runs=20"]
    there = ["--cluster", json.loads(Path(cluster.file).read_text())["address"], "--no-report"]
    assert essence(cli_json("run", *small, *there, "--out", "a")) == essence(
        cli_json("run", *small, "--no-report")
    )
    for command, extra, figure in [
        (
            "compare",
            ["--optimizers", "random", "--repeats", 1],
            lambda found: found["optimizers"]["random"]["objectives"],
        ),
        ("sweep", ["--vary", "optimizer=random"], lambda found: found["searches"][0]["best"]["objective"]),
    ]:
        assert figure(cli_json(command, *small, *extra, *there, "--out", command)) == figure(
            cli_json(command, *small, *extra, "--no-report")
        )
    assert (
        cli_json("evaluate", *small, "--from", "a", *there[:2])["objective"]
        == cli_json("evaluate", *small, "--from", "a")["objective"]
    )

    # The user's files travel, and a crash or a hang there costs one run.
    write("helper.py", "SHIFT = 5")
    body = f"import helper\nassert os.getcwd() != {os.getcwd()!r}\n"
    body += "if x == 1: os.abort()\nif x == 0.9: time.sleep(99)\nprint('hello')\nreturn x + helper.SHIFT"
    result = run(own(body, optimizer="grid", runs_per_point=1, timeout="2s"), cluster=cluster.file, jobs=None)
    assert result["best"]["objective"]["mean"] == 5.8 and result["search"]["failed_runs"] == 2
    assert "hello" in Path(result["directory"], "simulator.log").read_text()


@pytest.mark.long
def test_a_lost_worker_costs_nothing_and_a_lost_scheduler_is_named(cluster):
    whole = run(own(SLOW, budget={"runs": 100}), out="whole", jobs=2)
    for victim, out in [(cluster.workers[0], "one"), (cluster.scheduler, "two")]:
        process = start("run", "own.yaml", "--cluster", cluster.file, "--out", out, "--no-report", "--json")
        wait_until(lambda: lines_in(f"{out}/journal.jsonl") > 8)  # noqa: B023
        victim.kill()
        printed, complaint = process.communicate(timeout=90)
        if out == "one":
            assert (
                essence(json.loads(printed)) == essence(whole)
                and json.loads(printed)["search"]["runs"] == 100
            )
    assert process.returncode == 1 and "is gone" in complaint and "Traceback" not in complaint
    assert essence(run("own.yaml", out="two", jobs=2)) == essence(whole)


def test_a_version_mismatch_is_named(cluster):
    write("other/qnetopt-0.1.dist-info/METADATA", "Name: qnetopt\nVersion: 0.1")
    cluster.join(1, PYTHONPATH=str(Path("other").absolute()))
    with pytest.raises(
        qnetopt.WorkError, match=rf"has qnetopt 0\.1, but this machine has {qnetopt.__version__}"
    ):
        run(own("return x"), cluster=cluster.file)


def test_a_wrong_address_fails():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # taken, and nobody listens
        result = cli("run", own("return x"), "--cluster", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert result.exit_code == 1 and "No Dask scheduler answers" in result.stderr
    assert cli("run", "own.yaml", "--cluster", "gone.json").exit_code == 2


@pytest.fixture
def tls(monkeypatch):
    if not shutil.which("openssl"):
        pytest.skip("there is no openssl")
    certify = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout key -out cert"
    subprocess.run(certify.split(), check=True, capture_output=True)
    settings = {"CA_FILE": "cert"} | {
        f"{role}__{part.upper()}": part
        for role in ("SCHEDULER", "WORKER", "CLIENT")
        for part in ("cert", "key")
    }
    for key, name in settings.items():
        monkeypatch.setenv(f"DASK_DISTRIBUTED__COMM__TLS__{key}", os.path.abspath(name))
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION", "True")
    import dask

    dask.config.refresh()
    yield
    monkeypatch.undo()
    dask.config.refresh()


def test_dasks_tls_settings_pass_through(tls, cluster):
    assert "tls://" in Path(cluster.file).read_text()
    printed = start(
        "evaluate", own("return 2 * x"), "--at", "x=0.25", "--cluster", cluster.file, "--json"
    ).communicate()[0]
    assert json.loads(printed)["objective"]["mean"] == 0.5
