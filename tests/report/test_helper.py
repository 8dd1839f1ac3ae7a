import contextlib
from pathlib import Path

import pytest

import qnetopt
from qnetopt.execution.pools import usable_cores
from qnetopt.report.helper import Helper
from tests.helpers import CONFIGS, run

pytestmark = pytest.mark.skipif(usable_cores() < 2, reason="a helper needs a second core")


@pytest.mark.long
def test_a_helper_writes_the_same_page_and_answers_none_after_an_error():
    with contextlib.closing(Helper("qnetopt.report.page")) as helper:
        folder = Path(run(CONFIGS / "switch2.yaml", budget={"runs": 20})["directory"]).absolute()
        expected = qnetopt.write_report(folder, out="here").read_bytes()
        assert helper(folder).read_bytes() == expected
        assert helper(folder / "missing") is None and helper(folder) is None


def test_a_helper_that_cannot_load_answers_none():
    with contextlib.closing(Helper("no_such_module")) as helper:
        assert helper(1) is None
