import importlib.util
from pathlib import Path

import pytest

import qnetopt
from tests.helpers import CONFIGS, cli, cli_json, lines_in, own, rows, run

METRO = [CONFIGS / "metro.yaml", "--set", "budget={cycles: 2}", "--set", "final_runs=200", "--no-report"]


@pytest.mark.long
def test_methods_and_points_at_one_budget():
    result = cli_json("compare", *METRO, "--optimizers", "random,auto,random", "--repeats", 8)
    methods, folder = result["optimizers"], Path(result["directory"])
    assert result["leader"] == "auto" and not methods["random"]["difference"]["tie"]
    assert {own["search"]["runs"] for own in methods.values()} == {150}
    assert (
        result["points"]["wu"]["mean"] == pytest.approx(39.9, abs=0.5)
        and len(rows(folder / "compare.csv")) == 5
    )
    best = methods["random"]["best"]
    repeat = run(folder / "random" / str(best["repeat"]) / "experiment.yaml", out="again")["best"]
    assert repeat["objective"]["mean"] == max(methods["random"]["objectives"]) != best["objective"]["mean"]
    assert repeat["parameters"] == best["parameters"]


def test_a_method_ties_with_itself():
    result = cli(
        "compare",
        *METRO,
        "--optimizers",
        "random,{kind: random, batch: 7},random",
        "--repeats",
        5,
        "--set",
        "points={}",
    )
    assert [
        line.split()[-1]
        for line in result.stdout.splitlines()
        if line.startswith("random") and line.endswith(("tie", "worse"))
    ] == ["tie"] * 2


@pytest.mark.long
def test_it_resumes_adds_repeats_and_refuses_a_smaller_budget():
    own(
        "print(file=open('made', 'a'))\nreturn (x - 0.5) ** 2",
        direction="minimize",
        points={"edge": {"x": 1}},
    )
    first = qnetopt.compare("own.yaml", ["random", "annealing"], repeats=1, out="c", jobs=1)
    made = lines_in("made")
    assert (
        qnetopt.compare("own.yaml", "random,annealing", repeats=1, out="c", jobs=1) == first
        and lines_in("made") == made
    )
    assert (
        first["optimizers"]["random"]["interval"] == [None, None] and first["points"]["edge"]["mean"] == 0.25
    )
    table = qnetopt.compare("own.yaml", ["random"], repeats=2, out="c", jobs=1).to_pandas()
    assert table["repeats"].tolist() == [2, 2]
    with pytest.raises(qnetopt.InputError, match=r"differ: budget\.runs"):
        qnetopt.compare("own.yaml", ["random"], out="c", budget={"runs": 20})


@pytest.mark.long
def test_without_ax_the_default_list_leaves_it_out(monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *rest: None if name == "ax" else find(name, *rest)
    )
    asked, usual = cli("compare", *METRO, "--optimizers", "ax"), cli("compare", *METRO, "--repeats", 1)
    assert asked.exit_code == 2 and "pip install '.[ax]'" in asked.stderr
    assert usual.exit_code == 0 and usual.stderr.count("Leaving out ax") == 1 and "annealing" in usual.stdout


def test_a_sweep_makes_one_search_per_value():
    small = [CONFIGS / "switch2.yaml", "--set", "budget={runs: 100}", "--no-report"]
    result = cli_json("sweep", *small, "--vary", "simulator.users_km=[2,2],[50, 50]")
    near, far = rows(Path(result["directory"], "sweep.csv"))
    assert float(near["objective"]) > float(far["objective"]) + 1 and far["simulator.users_km"] == "[50, 50]"
    bad = cli("sweep", *small, "--vary", "simulator.server_km=2,-5", "--out", "never")
    assert bad.exit_code == 2 and "is -5" in bad.stderr and not Path("never").exists()


def test_vary_takes_a_bare_settings_name():
    own("return params['k']", budget={"runs": 2}, final_runs=1)
    found = cli_json("sweep", "own.yaml", "--set", "simulator.settings.k=0", "--vary", "k=3,4", "--no-report")
    assert [search["best"]["objective"]["mean"] for search in found["searches"]] == [3, 4]
    small = {"budget": {"runs": 20}, "final_runs": 1, "progress": False}
    short, long = (
        qnetopt.sweep(CONFIGS / "switch2.yaml", key, [9], **small)
        for key in ("server_km", "simulator.server_km")
    )
    assert short["directory"] == long["directory"]
    for key, words in [("server_kn", "Did you mean server_km"), ("alpha", "alpha is a parameter")]:
        with pytest.raises(qnetopt.InputError, match=words):
            qnetopt.sweep(CONFIGS / "switch2.yaml", key, [0.1])
