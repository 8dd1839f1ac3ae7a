"""The kernels' cache on disk."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import write

HEAD = "from qnetopt.simulators.compiled import kernel, step\n"


@pytest.mark.long
def test_an_edited_helper_and_a_torn_index_are_compiled_anew():
    def value_and_hits(helper=None):
        if helper:
            write("helper.py", f"{HEAD}@step\ndef value(): return {helper}")
        code = "from model import twice; print(twice(), sum(twice.stats.cache_hits.values()))"
        return subprocess.check_output([sys.executable, "-B", "-c", code], text=True).split()

    write("model.py", f"{HEAD}from helper import value\n@kernel\ndef twice(): return 2 * value()")
    assert [value_and_hits(1), value_and_hits(), value_and_hits(2)] == [["2", "0"], ["2", "1"], ["4", "0"]]
    next(Path().rglob("*.nbi")).write_bytes(b"")
    assert [value_and_hits(), value_and_hits()] == [["4", "0"], ["4", "1"]]
