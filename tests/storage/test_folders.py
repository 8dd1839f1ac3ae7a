import json
import shutil
from pathlib import Path

import pytest

import qnetopt
from qnetopt.common.digests import short_hash
from qnetopt.config.identity import Identity
from qnetopt.storage.journal import Journal
from tests.helpers import CONFIGS, DATA, lines_in, run

SMALL = {"optimizer": "random", "budget": {"runs": 60}, "final_runs": 5}


def identity(**keys):
    return Identity.of(qnetopt.load(CONFIGS / "switch2.yaml", **keys))


@pytest.mark.parametrize(
    ("keys", "outputs", "search"),
    [
        ({"simulator.buffer": 5}, True, False),
        ({"seed": 2, "optimizer": "cma", "parameters.alpha.high": 0.2, "direction": "minimize"}, False, True),
        ({"name": "other", "timeout": "1h", "budget": {"runs": 7}, "final_runs": 3}, False, False),
    ],
)
def test_outputs_and_search_have_an_identity_each(keys, outputs, search):
    before, after = identity(), identity(**keys)
    assert (before.outputs != after.outputs, before.search != after.search) == (outputs, search)


def test_a_smaller_budget_leaves_the_record_of_what_made_the_folder(monkeypatch):
    run(CONFIGS / "switch2.yaml", **SMALL, out="run")
    before = {name: Path("run", name).read_bytes() for name in ("experiment.yaml", "journal.jsonl")}
    monkeypatch.setattr("qnetopt.config.resolved.__version__", "9.9")
    run(CONFIGS / "switch2.yaml", **SMALL | {"budget": {"runs": 20}}, out="run")
    assert all(Path("run", name).read_bytes() == text for name, text in before.items())
    run(CONFIGS / "switch2.yaml", **SMALL | {"budget": {"runs": 20}, "final_runs": 9}, out="run")
    file = qnetopt.load("run/experiment.yaml").file
    assert (file.budget.runs, file.final_runs, file.versions["qnetopt"]) == (60, 9, qnetopt.__version__)
    assert file.versions["continued_with"][0]["qnetopt"] == "9.9"
    run(CONFIGS / "switch2.yaml", **SMALL | {"budget": {"runs": 80}}, out="run")
    assert qnetopt.load("run/experiment.yaml").file.budget.runs == 80


def test_a_continued_folder_of_format_1_gets_todays_header():
    shutil.copytree(DATA / "format1" / "run", "old")
    assert Journal(Path("old")).header()["format"] == 1
    run("old/experiment.yaml", out="old", budget={"runs": 60})
    assert Journal(Path("old")).header()["identity"]["outputs"]["simulator"]["kind"] == "switch"
    with pytest.raises(qnetopt.InputError, match="differ: seed"):
        run("old/experiment.yaml", out="old", seed=2)


def test_a_comparison_and_a_sweep_under_their_released_names_are_found():
    stored = json.loads((DATA / "format1/comparison/compare.json").read_text())
    folder = Path(f"results/switch2-compare-{short_hash([stored['experiment'], stored['budget']])}")
    shutil.copytree(DATA / "format1/comparison", folder)
    journal = lines_in(folder / "random/1/journal.jsonl")
    found = qnetopt.compare(
        folder / "random/1/experiment.yaml", ["random"], repeats=1, seed=1, progress=False
    )
    assert Path(found["directory"]) == folder and lines_in(folder / "random/1/journal.jsonl") == journal
    assert found["optimizers"]["random"]["objectives"] == stored["optimizers"]["random"]["objectives"]

    key = json.loads((DATA / "format1/sweep/sweep.json").read_text())["key"]
    first = short_hash(Journal(DATA / "format1/sweep/2").header()["experiment"])
    shutil.copytree(
        DATA / "format1/sweep", folder := Path(f"results/switch2-sweep-{short_hash([key, first])}")
    )
    assert Path(qnetopt.sweep(folder / "2/experiment.yaml", key, [2], progress=False)["directory"]) == folder
