"""Folders that release 1.0.0 wrote. Those in `killed` got SIGKILL three runs into their fourth cycle."""

import json
import pickle
import shutil
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

from qnetopt.storage.history import History
from tests.helpers import DATA, cli, rows, run
from tests.released.stored import holds, project

RELEASE = DATA / "format1"
PREDICTIONS = json.loads((RELEASE / "predictions.json").read_text())
SEARCHES = sorted(path.name for path in (RELEASE / "finished").iterdir())
TABLES = ["points.csv", "cycles.csv", "failures.csv", "final.csv"]


@pytest.mark.filterwarnings("ignore:Trying to unpickle")  # scikit-learn's, where its version differs
@pytest.mark.parametrize("name", PREDICTIONS)
def test_a_released_model_predicts_as_it_did(name):
    if "tree" in name and tuple(map(int, version("scikit-learn").split(".")[:2])) >= (1, 10):
        pytest.skip("this scikit-learn cannot load the trees; the next test rebuilds them")
    model, expected = pickle.loads((RELEASE / name / "model.pkl").read_bytes()), PREDICTIONS[name]
    rounding = 1e-6 if "surrogate" in name else 1e-9  # of other processors; the SVR has single precision
    assert model.predict(expected["points"]) == pytest.approx(expected["predicted"], rel=rounding)


def test_a_model_of_trees_is_rebuilt_from_the_journal_and_predicts_as_it_did():
    [name] = [name for name in SEARCHES if name.startswith("tree")]
    _, folder = project(RELEASE, "finished", name)
    journal = (folder / "journal.jsonl").read_bytes()
    (folder / "model.pkl").unlink()
    run(folder / "experiment.yaml", out=folder)
    rebuilt = (folder / "model.pkl").read_bytes()
    expected = PREDICTIONS[f"finished/{name}"]
    assert pickle.loads(rebuilt).predict(expected["points"]) == pytest.approx(expected["predicted"], rel=1e-9)
    assert b"sklearn" not in rebuilt
    assert (folder / "journal.jsonl").read_bytes() == journal


@pytest.mark.parametrize("name", SEARCHES)
def test_a_finished_search_is_found_and_gives_its_stored_figures(name):
    file, folder = project(RELEASE, "finished", name)
    stored = json.loads((folder / "result.json").read_text())
    for table in TABLES:
        (folder / table).unlink()
    result = run(file)
    # Student's quantile differs in its last digits between versions of scipy.
    for part, figure in [(stored["best"], result["best"]), (stored.get("start"), result.get("start"))]:
        if part:
            assert figure["objective"]["interval"] == pytest.approx(
                part["objective"].pop("interval"), rel=1e-9
            )
    if "gain" in stored:
        assert result["gain"]["interval"] == pytest.approx(stored["gain"].pop("interval"), rel=1e-9)
    assert holds(result, stored) and list(Path("results").iterdir()) == [folder]
    for table in [*TABLES, "journal.jsonl", "experiment.yaml"]:
        assert (folder / table).read_bytes() == (RELEASE / "finished" / name / table).read_bytes(), table


@pytest.mark.parametrize("name", SEARCHES)
def test_a_killed_search_is_found_and_continued(name):
    file, folder = project(RELEASE, "killed", name)
    before = {table: (folder / table).read_bytes() for table in ("journal.jsonl", "cycles.csv")}
    cycles = rows(folder / "cycles.csv")
    result, whole = run(file), RELEASE / "finished" / name
    assert Path(result["directory"]) == folder and result["status"] == "complete"
    assert (folder / "journal.jsonl").read_bytes().startswith(before["journal.jsonl"])
    # Another kind of model adds a column for its error.
    assert all(map(holds, rows(folder / "cycles.csv")[: len(cycles)], cycles))
    assert result["search"]["runs"] == json.loads((whole / "result.json").read_text())["search"]["runs"]
    # The cycle that was open has the points and the seeds that it had.
    found, expected = History.read(folder), History.read(whole)
    count = np.count_nonzero(
        expected.cycle <= expected.closings[before["cycles.csv"].count(b"\n") - 1]["cycle"]
    )
    assert found.points[:count] == pytest.approx(expected.points[:count], rel=0)
    assert found.objective[:count] == pytest.approx(expected.objective[:count], rel=1e-9, nan_ok=True)
    assert sum(int(row["runs"]) for row in rows(folder / "points.csv")) == result["search"]["runs"]


def test_a_finished_search_takes_a_larger_budget():
    file, folder = project(
        RELEASE, "finished", next(name for name in SEARCHES if name.startswith("auto_few"))
    )
    result = run(file, budget={"runs": 90})
    assert Path(result["directory"]) == folder and result["search"]["runs"] == 90


@pytest.mark.parametrize("name", ["run", "comparison", "sweep", f"killed/{SEARCHES[4]}"])
def test_every_kind_of_folder_has_its_report_and_its_dominating_set(name):
    shutil.copytree(RELEASE / name, "old")
    assert cli("report", "old").exit_code == 0 and cli("pareto", "old").exit_code == 0


def test_a_folders_own_experiment_file_continues_it():
    shutil.copytree(RELEASE / "run", "old")
    assert run("old/experiment.yaml", out="old", budget={"runs": 60})["search"]["runs"] == 60


def test_no_module_has_a_name_that_released_models_need():
    from qnetopt import optimizers
    from qnetopt.released import models

    folder = Path(optimizers.__file__).parent
    assert not [name for name in models.MODULES if list(folder.glob(name.replace(".", "/") + "*"))]
