import dataclasses
import json
import time
from pathlib import Path

import numpy as np
import pytest

import qnetopt
from qnetopt.common.seeds import Stream, run_seeds
from tests.helpers import CONFIGS, UNIT, cli, essence, own, rows, run, toy, write

SWITCH = {"optimizer": "random", "budget": {"cycles": 2}, "final_runs": 50}


def test_the_folder_holds_every_file_and_they_agree():
    result = run(CONFIGS / "switch2.yaml", **SWITCH | {"optimizer": "surrogate"})
    folder = Path(result["directory"])
    assert json.loads((folder / "result.json").read_text()) == result and (folder / "model.pkl").is_file()
    assert [result["search"][key] for key in ("runs", "points", "cycles")] == [600, 30, 2]
    points, final = (
        rows(folder / "points.csv"),
        [float(row["objective"]) for row in rows(folder / "final.csv")],
    )
    top = max(points, key=lambda row: float(row["objective"]))
    assert [float(top[f"alpha[{i}]"]) for i in range(3)] == result["best"]["parameters"]["alpha"]
    assert float(rows(folder / "cycles.csv")[-1]["best_so_far"]) == pytest.approx(float(top["objective"]))
    assert [np.mean(final), np.std(final, ddof=1) / 50**0.5] == pytest.approx(
        [result["best"]["objective"][k] for k in ("mean", "sem")]
    )


def test_search_and_final_seeds_are_disjoint():
    result = run(own("print(seed, file=open('seeds', 'a'))\nreturn random.gauss(x, 1)"))
    seeds, final = (
        Path("seeds").read_text().split(),
        [row["seed"] for row in rows(Path(result["directory"], "final.csv"))],
    )
    assert len(set(seeds)) == 50 and seeds[40:50] == final and set(seeds[50:]) <= set(final)  # the check's
    many = np.sort(np.concatenate([run_seeds(1, stream, np.arange(10**6)) for stream in Stream]))
    assert (many[1:] > many[:-1]).all() and many[0] >= 0 and many[-1] < 2**31


@pytest.mark.long
def test_on_pure_noise_the_intervals_cover_zero_95_times_in_100():
    made = toy(
        lambda p, rng: np.random.default_rng([rng.integers(2**31), int(1e9 * p["x"])]).normal(),
        {"x": UNIT},
        optimizer="random",
        budget={"runs": 40},
        final_runs=8,
        start_from=[{"x": 0.5}],
    )
    results = []
    for seed in range(200):
        other = dataclasses.replace(made.override({"seed": seed}), kind=made.kind, simulator=made.simulator)
        results.append(run(other))
    for intervals in (
        [r["best"]["objective"]["interval"] for r in results],
        [r["gain"]["interval"] for r in results],
    ):
        assert 182 <= sum(low <= 0 <= high for low, high in intervals) <= 198  # 190, within 2.6 deviations


def test_a_larger_budget_and_more_final_runs_continue():
    whole = run(CONFIGS / "switch2.yaml", **SWITCH, out="whole")
    run(CONFIGS / "switch2.yaml", **SWITCH | {"budget": {"cycles": 1}})
    run(CONFIGS / "switch2.yaml", **SWITCH | {"final_runs": 20})
    assert (
        essence(run(CONFIGS / "switch2.yaml", **SWITCH)) == essence(whole)
        and len(list(Path("results").iterdir())) == 1
    )


def test_a_time_budget_counts_earlier_sittings_and_ends_a_slow_cycle():
    made = toy(
        lambda p, rng: time.sleep(0.02) or p["x"],
        {"x": UNIT},
        optimizer="random",
        runs_per_point=1000,
        final_runs=1,
        budget={"time": "0.3s"},
    )
    first, second = run(made), run(made)
    assert 0 < first["search"]["runs"] <= 16 and second["search"] == first["search"]


def test_an_edited_simulator_is_not_resumed_into():
    write("helper.py", "K = 1")
    first = run(own("import helper\nreturn helper.K * x"))
    write("helper.py", "K = 2")
    assert run("own.yaml")["directory"] != first["directory"]
    with pytest.raises(qnetopt.InputError, match=r"differ: simulator.contents of helper.py, seed"):
        run("own.yaml", out=first["directory"], seed=5)


def test_a_folder_with_other_files_is_refused():
    write("mine/notes.txt", "keep")
    with pytest.raises(qnetopt.InputError, match="holds other files"):
        run(CONFIGS / "switch2.yaml", out="mine")


def test_an_earlier_winner_is_a_starting_point():
    first = run(CONFIGS / "switch2.yaml", **SWITCH)
    second = run(CONFIGS / "switch2.yaml", **SWITCH, start_from=Path(first["directory"]).absolute())
    assert second["start"]["objective"] == first["best"]["objective"]


def test_a_torn_journal_and_lost_tables_are_made_good():
    whole = essence(run(CONFIGS / "switch2.yaml", **SWITCH, out="run"))
    journal = Path("run/journal.jsonl")
    for share in (0.001, 0.3, 0.7, 0.99):
        journal.write_bytes(journal.read_bytes()[: int(share * journal.stat().st_size)])
        Path("run/cycles.csv").unlink()
        assert essence(run(CONFIGS / "switch2.yaml", **SWITCH, out="run")) == whole


@pytest.mark.parametrize("damage", [lambda line: line.replace(b"1", b"2", 1), lambda line: b""])
def test_damage_before_the_last_line_is_reported(damage):
    run(CONFIGS / "switch2.yaml", **SWITCH, out="run")
    lines = Path("run/journal.jsonl").read_bytes().splitlines(keepends=True)
    Path("run/journal.jsonl").write_bytes(damaged := b"".join([*lines[:3], damage(lines[3]), *lines[4:]]))
    with pytest.raises(qnetopt.WorkError, match=r"journal.jsonl:4: this line is damaged"):
        run(CONFIGS / "switch2.yaml", **SWITCH, out="run")
    assert Path("run/journal.jsonl").read_bytes() == damaged


def test_a_later_format_is_named():
    write("new/journal.jsonl", '{"format": 999}\n')
    assert "later qnetopt" in cli("report", "new").stderr


def test_plugins_come_through_entry_points(monkeypatch, tmp_path):
    """The plugin is the one in the manual."""
    page = (CONFIGS.parent / "docs/reference/plugins.md").read_text("utf-8")
    write("my_plugin.py", page.partition("```python\n")[2].partition("```")[0])
    write("my_plugin-1.dist-info/METADATA", "Name: my-plugin\nVersion: 1")
    write(
        "my_plugin-1.dist-info/entry_points.txt",
        "[qnetopt.simulators]\nlink = my_plugin:Link\n[qnetopt.optimizers]\nnearby = my_plugin:Nearby",
    )
    monkeypatch.syspath_prepend(tmp_path)
    result = run(
        {"simulator": "link", "parameters": {"alpha": UNIT}, "optimizer": "nearby", "budget": {"cycles": 10}}
    )
    assert (
        result["best"]["parameters"]["alpha"] == pytest.approx(0.5, abs=0.1)
        and "nearby" in cli("list").stdout
    )
