"""Programs and plugins that were written for release 1.1.0, with what it added to 1.0.0."""

import pickle
import shutil
from pathlib import Path

import pytest

import qnetopt
from tests.helpers import UNIT, run, write

HERE = Path(__file__).parent


def test_a_program_that_uses_every_new_name():
    def simulate(params, seed):
        import random

        x = params["x"]
        return {"rate": params["top"] * x + random.gauss(0, 0.002), "fidelity": 1 - x * x / 2}

    where = {"jobs": 1, "progress": False}
    keys = {"parameters": {"x": UNIT}, "settings": {"top": 2}, "budget": {"runs": 30}, "final_runs": 12}
    rule = {"rule": "fidelity >= 0.82", "confidence": 0.9}
    experiment = qnetopt.load(simulate, **keys, objective="rate", constraints=[rule], labels={"x": "alpha"})
    best = qnetopt.run(experiment, out="run", **where)["best"]
    assert best["feasible"] and best["constraints"][0]["verdict"] == "met"
    assert best["objective"]["mean"] == pytest.approx(1.2, abs=0.05)
    model = pickle.loads(Path("run/model.pkl").read_bytes())
    assert model.predict([best["parameters"]]) == pytest.approx([1.2], abs=0.05)

    assert "x" in qnetopt.scan("run", loss="10%", runs=60, function=simulate, **where)["parameters"]
    again = qnetopt.reread("run", objective="fidelity", constraints=["rate >= 1"], direction="maximize")
    assert 0.5 <= again["predicted"][0]["parameters"]["x"] < 0.65
    assert qnetopt.pareto("run", judge="model", out="set")["dominating"] > 1

    both = [{"maximize": "rate"}, {"maximize": "fidelity", "reference": 0.6}]
    more = {"objectives": both, "front_points": 4, "learn_from": ["run"], "schedule": "eager"}
    found = qnetopt.run(simulate, out="front", **keys, **more, **where)
    assert found["best"] is None and len(found["front"]) > 2 and found["learned_from"][0]["own_runs"] == 30
    swept = qnetopt.sweep(experiment, "top", [1, 3], warm=True, out="swept", **where)
    assert swept.to_pandas()["objective"].tolist() == pytest.approx([0.6, 1.8], rel=0.05)


@pytest.mark.parametrize("schedule", ["cycles", "eager"])
def test_a_plugin_that_uses_every_new_name(monkeypatch, tmp_path, schedule):
    shutil.copy(HERE / "plugin_1_1.py", tmp_path)
    write("plugin_1_1-1.dist-info/METADATA", "Name: plugin-1-1\nVersion: 1")
    entries = "[qnetopt.simulators]\nsource = plugin_1_1:Source\n"
    entries += "[qnetopt.optimizers]\nscatter = plugin_1_1:Scatter"
    write("plugin_1_1-1.dist-info/entry_points.txt", entries)
    monkeypatch.syspath_prepend(tmp_path)
    keys = {"simulator": "source", "parameters": {"alpha": UNIT}, "optimizer": "scatter", "final_runs": 20}
    keys |= {"runs_per_point": 4, "budget": {"runs": 400}, "schedule": schedule}
    result = run(keys)
    assert result["best"]["objective"]["mean"] == pytest.approx(25, abs=1)
    ruled = run(keys, constraints="alpha >= 0.6")
    assert "bright" in [own["kind"] for own in ruled["warnings"]]
    with pytest.raises(qnetopt.InputError, match="fidelity"):
        qnetopt.load(keys, objective="fidelty")
