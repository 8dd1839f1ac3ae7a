"""Simulators that keep state, fail quickly, take long or are edited."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import qnetopt
from tests.helpers import CONFIGS, UNIT, cli, lines_in, own, rows, run, write

GRID = {"optimizer": "grid", "runs_per_point": 1, "final_runs": 2}
HERE = "os.path.dirname(os.path.abspath(__file__))"
# Ways to reach BEST in lib/physics.py. The last three cannot be found without running the code.
IMPORTS = {
    "sys.path": f"sys.path.insert(0, os.path.join({HERE}, 'lib'))\nfrom physics import BEST",
    "package": "from lib.physics import BEST",
    "computed path": "sys.path.append('bil'[::-1])\nBEST = __import__('physics').BEST",
    "runpy": "BEST = __import__('runpy').run_path('lib/physics.py')['BEST']",
    "exec": "exec(open('lib/physics.py').read(), names := {})\nBEST = names['BEST']",
}


def winner(result):
    return result["best"]["parameters"]["x"]


def test_a_worker_is_replaced_after_a_failed_run():
    write("data/best.txt", "0.3")
    body = "os.chdir('data')\nassert x < 0.8\nbest = float(open('best.txt').read())\nos.chdir('..')\n"
    result = run(own(body + "return -((x - best) ** 2)", **GRID))
    assert (winner(result), result["search"]["failed_runs"], result["best"]["failed_runs"]) == (0.3, 3, 0)


def test_a_fresh_process_for_every_run():
    own("sys.calls = getattr(sys, 'calls', 0) + 1\nreturn sys.calls - (x - 0.3) ** 2", **GRID)
    result = run("own.yaml", **{"simulator.fresh_process": True, "simulator.workdir": "private"})
    assert (winner(result), result["best"]["objective"]["mean"], result["warnings"]) == (0.3, 1, [])


@pytest.mark.parametrize("line", ["import numpy\nrand = numpy.random.rand", "from numpy.random import rand"])
def test_numpy_is_seeded_for_the_run_that_first_imports_it(line):
    body = f"had_it = 'numpy' in sys.modules\n{line}\nprint(had_it, seed, rand(), file=open('drawn', 'a'))\n"
    qnetopt.evaluate(own(body + "return x"), at={"x": 0.5}, runs=2, jobs=1, progress=False)
    had_it, seeds, drawn = zip(*map(str.split, Path("drawn").read_text().splitlines()), strict=True)
    assert set(had_it) == {"False", "True"}
    assert list(map(float, drawn)) == [np.random.RandomState(int(seed)).rand() for seed in seeds]


@pytest.mark.long
def test_quick_failures_do_not_stop_a_healthy_search():
    body = "assert x < 0.2\ntime.sleep(1)\nreturn x"
    keys = {"optimizer": {"kind": "grid", "levels": 21, "batch": 21}, "budget": {"runs": 21}, "final_runs": 1}
    assert winner(run(own(body, **GRID | keys), jobs=21)) == 0.15


def test_a_slow_run_is_shown_with_its_point_and_the_remedy(monkeypatch, caplog):
    monkeypatch.setattr("qnetopt.execution.dispatch.SLOW_S", 0.5)
    run(own("time.sleep(2.5 * (x == 0.9))\nreturn -x", **GRID), jobs=2)
    assert "It is at x = 0.9, with the seed" in caplog.text and "timeout: " in caplog.text


@pytest.mark.long
@pytest.mark.parametrize("way", IMPORTS)
def test_an_edited_module_starts_a_new_search_and_a_comment_does_not(way, caplog):
    caplog.set_level("INFO", "qnetopt")
    write("lib/physics.py", "BEST = 0.3")
    first = run(own(IMPORTS[way] + "\nreturn -((x - BEST) ** 2)", **GRID))
    write("lib/physics.py", "BEST = 0.7")
    second = run("own.yaml")
    assert (winner(first), winner(second)) == (0.3, 0.7)
    assert f"differs from {first['directory']} in: simulator.contents of physics.py" in caplog.text
    with pytest.raises(qnetopt.InputError, match=r"differ: simulator.contents of physics\.py"):
        run("own.yaml", out=first["directory"])
    write("lib/physics.py", '"""The physics."""\n\nBEST = (0.3)  # measured')
    assert run("own.yaml")["directory"] == first["directory"]


@pytest.mark.long
@pytest.mark.parametrize("way", ["package", "computed path"])
def test_an_edit_in_mid_search_stops_it_and_mixes_nothing(way):
    write("lib/physics.py", "BEST = 0.3")
    edit = (
        "if os.path.exists('edit') and len(open('made').read()) == 5:\n    os.replace('edit', "
        "'lib/physics.py')\n"
    )
    own(f"{IMPORTS[way]}\nprint(file=open('made', 'a'), flush=True)\n{edit}return BEST", **GRID)
    write("edit", "BEST = 0.7")
    with pytest.raises(qnetopt.WorkError, match=r"physics\.py is not the version that made the earlier runs"):
        run("own.yaml", out="run", **{"simulator.fresh_process": True})
    write("lib/physics.py", "BEST = 0.3")
    run("own.yaml", out="run", **{"simulator.fresh_process": True})
    assert [row["objective"] for row in rows("run/points.csv")] == ["0.3"] * 11


def wrapped_command():
    write("lib/physics.py", "BEST = 0.3")
    write("inner.py", f"import os, sys\n{IMPORTS['sys.path']}\nprint(-((float(sys.argv[1]) - BEST) ** 2))")
    write("go.sh", f'test -e edit && mv edit lib/physics.py\n"{sys.executable}" -S "$PWD/inner.py" "$1"')
    simulator = {"kind": "command", "command": ["sh", "go.sh", "{x}"], "files": []}
    return {"simulator": simulator, "parameters": {"x": UNIT}, "budget": {"runs": 11}} | GRID


def test_a_commands_scripts_count_with_all_that_they_run():
    first = run(experiment := wrapped_command())
    write("go.sh", "# a comment\n" + Path("go.sh").read_text())
    assert run(experiment)["directory"] == first["directory"]
    write("lib/physics.py", "BEST = 0.7")
    assert (winner(first), winner(run(experiment))) == (0.3, 0.7)
    write("edit", "BEST = 0.5")
    with pytest.raises(qnetopt.WorkError, match=r"physics\.py is not the version"):
        run(experiment, seed=2)


def test_a_script_that_a_function_starts_counts():
    write("tool.py", "print(0.3)")
    body = "import subprocess\nreturn float(subprocess.check_output([sys.executable, '-S', 'tool.py']))"
    own(body, budget={"runs": 2}, final_runs=1)
    assert run("own.yaml")["best"]["objective"]["mean"] == 0.3
    write("tool.py", "print(0.7)")
    assert run("own.yaml")["best"]["objective"]["mean"] == 0.7


def test_what_cannot_change_a_result_strands_nothing(tmp_path, monkeypatch):
    Path("project").mkdir()
    monkeypatch.chdir("project")
    write("lib/physics.py", "BEST = 0.3")
    body = (
        f"{IMPORTS['computed path']}\nprint(file=open('made', 'a'))\nassert x < 1\nreturn -((x - BEST) ** 2)"
    )
    first, made = run(own(body, **GRID, timeout="10s")), lines_in("made")
    assert not [path for path in Path("results").rglob("*.*") if str(tmp_path).encode() in path.read_bytes()]
    monkeypatch.chdir(tmp_path)
    shutil.move("project", "moved")
    monkeypatch.chdir("moved")
    assert run(f"{first['directory']}/experiment.yaml", out=first["directory"])["best"] == first["best"]
    os.rename(first["directory"], "results/the good one")
    write("model.py", '"""Now with a docstring."""\n' + Path("sim.py").read_text())
    write("better name.yaml", Path("own.yaml").read_text().replace("sim.py", "model.py").replace("10s", "1h"))
    shutil.copy("own.yaml", "a copy.yaml")
    assert "results/a_copy" in cli("validate", "a copy.yaml").stdout
    os.remove("own.yaml"), os.remove("sim.py")
    again = run("better name.yaml")
    assert (again["directory"], again["best"], lines_in("made")) == (
        "results/the good one",
        first["best"],
        made,
    )
    assert cli("evaluate", "results/the good one/experiment.yaml", "--at", "x=0").exit_code == 0


def test_a_notebooks_docstring_changes_nothing():
    def cell(docstring):
        names = {"__name__": "__main__"}
        exec(f"def simulate(params, seed):\n    {docstring}\n    return params.get('y', None) or 1", names)
        return run(names["simulate"], parameters={"x": UNIT}, budget={"runs": 2}, final_runs=1)["directory"]

    assert cell("") == cell("'One run.'")


def test_a_dotted_parameter_reaches_into_its_setting():
    body = (
        "hardware = params['hardware']\nassert hardware['t'] == params['hardware.t'] and hardware['n'] == 2\n"
    )
    own(body + "return -((hardware['t'] - 0.3) ** 2)", **GRID, parameters={"hardware.t": UNIT})
    keys = {"simulator.settings": {"hardware": {"t": 0.8, "n": 2}}}
    result = run("own.yaml", **keys)
    assert result["best"]["parameters"] == {"hardware.t": 0.3} and not result["warnings"]
    assert qnetopt.evaluate("own.yaml", runs=1, **keys)["parameters"] == {"hardware.t": 0.8}
    assert qnetopt.load("own.yaml", **keys, **{"parameters.hardware.t.high": 2}).space.high == [2]


def test_another_files_search_on_another_simulator_is_not_called_an_earlier_version(caplog):
    caplog.set_level("INFO", "qnetopt")
    run(CONFIGS / "switch2.yaml", optimizer="random", budget={"runs": 20}, final_runs=2)
    run(own("return x", **GRID))
    assert len(list(Path("results").iterdir())) == 2 and "starts anew" not in caplog.text
