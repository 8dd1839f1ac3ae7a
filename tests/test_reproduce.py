"""These tests check that one method's rows of the paper's tables can be made again alone."""

import shutil
from pathlib import Path

import pytest

from reproduce import comparisons, places

STORED = Path(__file__).parent.parent / "results" / "paper"
ESTIMATE = {"mean": 1.5, "sem": 0.25}
USERS = [f"user{i}" for i in range(1, 6)]


@pytest.fixture
def out(tmp_path, monkeypatch):
    """Return a folder with copies of the stored tables, in which `auto` has made-up results."""
    for table in STORED.glob("*.csv"):
        shutil.copy(table, tmp_path)
    monkeypatch.setattr(places, "OUT", tmp_path)
    nodes = list(places.stored_rows("table3")[0])[5:-1]
    best = {
        "objective": ESTIMATE,
        "penalty": 0,
        "utilities": dict.fromkeys(USERS, ESTIMATE),
        "metrics": {f"{metric}.{user}": ESTIMATE for metric in ("rate_hz", "fidelity") for user in USERS},
        "parameters": {"memories": [30] * len(nodes)},
        "labels": {"memories": nodes},
    }

    def searched(network, method, repeats):
        assert method == "auto"
        return ESTIMATE | {"std": 0.5, "objectives": [1.5] * repeats, "search": {"runs": 7.0}, "best": best}

    monkeypatch.setattr(comparisons, "searched", searched)
    return tmp_path


@pytest.mark.parametrize("target", comparisons.ROWS)
def test_only_the_named_method_is_replaced_and_in_its_place(out, target):
    comparisons.make(target, 4, ["auto"])

    before = (STORED / f"{target}.csv").read_text("utf-8").splitlines()
    after = (out / f"{target}.csv").read_text("utf-8").splitlines()
    for old, new in zip(before, after, strict=True):
        if "auto," in old:
            assert "auto,4,7.0," in new
        else:
            assert new == old
    assert (out / f"{target}.png").exists() == target.startswith("figure")


def test_figure8_has_students_interval_and_none_for_a_single_repeat():
    rows = [
        {"method": "ax", "repeats": "1", "mean": "70", "sem": ""},
        {"method": "auto", "repeats": "3", "mean": "90", "sem": "2"},
    ]
    lines = comparisons.draw_figure8(rows).axes[0].lines
    assert list(lines[0].get_xdata()) == pytest.approx([float("nan")] * 2, nan_ok=True)
    # Tables of Student's t give 4.303 for two degrees of freedom.
    assert list(lines[2].get_xdata()) == pytest.approx([90 - 2 * 4.303, 90 + 2 * 4.303], abs=0.01)
