import collections
import dataclasses
import os
from pathlib import Path

import numpy as np
import pytest

import qnetopt
from qnetopt.common.settings import Settings
from qnetopt.config.experiment import Method
from qnetopt.plugin import Optimizer, Proposal
from qnetopt.storage.journal import Journal
from tests.helpers import CONFIGS, UNIT, run, start, toy

MEMO = {
    "mask": np.array([True, False]),
    "small": np.arange(6, dtype=np.float32).reshape(2, 3).T,
    "words": np.array(["a", "bc"]),
    "things": np.array([None, "a"]),
    "scalars": [np.float64(1.5), np.int32(2), np.bool_(True), np.array(3.0), float("inf"), 2**70, None],
    "pair": (1, (2, [3])),
    "by number": {1: "a", (2, 3): {4}},
    "python type": "a key like the codec's own",
}


def remembering(memo, seen):
    class Remembering(Optimizer):
        def ask(self, progress, rng):
            return Proposal(self.space.sample(1, rng), memo=memo)

        def tell(self, cycle, rng):
            super().tell(cycle, rng)
            seen.append(cycle.memo)

    made = toy(lambda point, rng: point["x"], {"x": UNIT}, budget={"cycles": 0})
    return dataclasses.replace(made, method=Method("remembering", Remembering, Settings()))


def test_a_memo_comes_back_with_its_types_live_and_in_a_replay():
    seen, named = [], collections.namedtuple("Memo", "low high")(1, 2)
    for _ in range(2):
        run(remembering(MEMO | {"named": named}, seen))
    assert [repr(memo) for memo in seen] == [repr(MEMO | {"named": named})] * 2


def test_a_memo_that_cannot_be_stored_is_named():
    with pytest.raises(qnetopt.WorkError, match="put a Generator in its memo"):
        run(remembering({"rng": np.random.default_rng()}, []))


@pytest.mark.long
def test_in_many_dimensions_threads_change_nothing():
    sets = ["simulator.slots=12", "simulator.warmup=2", "final_runs=2", "optimizer.cycle_runs=400"]
    arguments = ["run", CONFIGS / "tree100.yaml", *(f"--set={own}" for own in sets), "--no-report"]
    found = []
    for threads in ("1", "4"):
        for runs in (1600, 2400):
            environment = os.environ | {"OPENBLAS_NUM_THREADS": threads, "OMP_NUM_THREADS": threads}
            start(*arguments, f"--set=budget.runs={runs}", "--out", threads, env=environment).communicate()
        found.append([r["points"].tobytes() for r in Journal(Path(threads)).read() if "memo" in r])
    assert found[0] == found[1] and len(set(found[0])) == 6
