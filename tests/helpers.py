import contextlib
import csv
import dataclasses
import json
import subprocess
import sys
import textwrap
import time
import zlib
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pytest
from pydantic import Field, field_serializer
from typer.testing import CliRunner

import qnetopt
from qnetopt.cli import app
from qnetopt.config.identity import Identity
from qnetopt.plugin import Runs, Simulator
from qnetopt.study.search.loop import Search

ROOT = Path(__file__).parent.parent
CONFIGS, DATA = ROOT / "configs", ROOT / "tests" / "data"
COMMAND = [sys.executable, "-m", "qnetopt"]
TOY = {"name": "toy", "runs_per_point": 2, "final_runs": 20, "budget": {"runs": 200}}
UNIT = {"low": 0, "high": 1}


def long(*values):
    """A case that only `make test-extras` runs."""
    return pytest.param(*values, marks=pytest.mark.long)


def vector(size):
    return {"x": UNIT | {"size": size}}


def unshared(point, rng):
    """Noise that equal seeds do not cancel."""
    return np.random.default_rng([rng.integers(2**31), *repr(point).encode()])


def reference(name):
    return json.loads((DATA / f"{name}.json").read_text())["cases"]


def cli(*arguments):
    """In this process, which is quick."""
    result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert "qnetopt/" not in result.stderr.partition("Traceback")[2]
    return result


def cli_json(*arguments):
    result = cli(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout, parse_constant=lambda word: 1 / 0)


def start(*arguments, **options):
    """In a process of its own."""
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def wait_until(condition, seconds=90):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "waited in vain"
        time.sleep(0.01)


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return Path(name)


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def lines_in(path):
    return Path(path).read_bytes().count(b"\n") if Path(path).exists() else 0


def own(body, **keys):
    """An experiment file for `simulate(params, seed)` with this body, in which `x` is the parameter."""
    head = (
        "import math, os, random, signal, sys, time\n\ndef simulate(params, seed):\n    x = params.get('x')\n"
    )
    write("sim.py", head + textwrap.indent(textwrap.dedent(body), "    "))
    data = {"simulator": {"kind": "python", "function": "sim.py:simulate"}, "parameters": {"x": UNIT}}
    data |= {"optimizer": "random", "budget": {"runs": 40}, "runs_per_point": 2, "final_runs": 10}
    write("own.yaml", json.dumps(data | keys))
    return "own.yaml"


def toy(function, parameters, **keys):
    """An experiment that calls `function(point, rng)` in this process."""

    class Toy(Simulator):
        def simulate(self, point, seeds):
            values = np.array(
                [np.atleast_1d(function(point, np.random.default_rng(seed))) for seed in seeds.tolist()]
            )
            return Runs([f"user{i + 1}" for i in range(values.shape[1])], values)

    keys = TOY | keys
    experiment = qnetopt.load(print, parameters=parameters, **keys)
    return dataclasses.replace(experiment, kind="toy", simulator=Toy())


def measured(function, parameters, **keys):
    """As `toy`, for a function that returns metrics by name. Equal seeds share no noise."""
    return qnetopt.load(
        {"simulator": {"kind": "measured", "function": function}}, parameters=parameters, **TOY | keys
    )


class Measured(Simulator):
    any_parameter: ClassVar[bool] = True
    function: Any
    settings: dict = Field(default_factory=dict)

    def simulate(self, point, seeds):
        salt = zlib.crc32(repr(point).encode())
        found = [
            self.function(self.settings | point, np.random.default_rng([seed, salt]))
            for seed in seeds.tolist()
        ]
        return Runs(
            [], np.zeros((len(seeds), 0)), {name: np.array([own[name] for own in found]) for name in found[0]}
        )

    def values(self):
        return self.settings

    @field_serializer("function")
    def _as_text(self, function):
        return function.__name__

    def given(self, name):
        return None


def run(source, **keys):
    return qnetopt.run(source, **{"progress": False, "jobs": 1} | keys)


def with_interruptions(experiment, monkeypatch, every, **keys):
    """It is stopped and continued before the end of one cycle in `every`, and after that of another."""
    close, calls = Search._close_cycle, []

    def interrupting(search):
        calls.append(1)
        if len(calls) % every == 2:
            raise KeyboardInterrupt
        close(search)
        if len(calls) % every == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(Search, "_close_cycle", interrupting)
    for sitting in range(100):
        with contextlib.suppress(qnetopt.Interrupted):
            result = run(experiment, out="broken", **keys)
            assert sitting >= 2
            return result
    raise AssertionError("it never ended")


def evaluate(simulator, runs, **keys):
    return qnetopt.evaluate({"simulator": simulator}, runs=runs, progress=False, **keys)


def essence(result):
    """All of a search that does not depend on clocks."""
    folder = Path(result["directory"])
    return (
        result["best"]["parameters"],
        (folder / "points.csv").read_text(),
        (folder / "final.csv").read_text(),
    )


def hash_of(experiment):
    return Identity.of(experiment).hash
