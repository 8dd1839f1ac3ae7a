import compileall
import gc

import pytest
import scipy.linalg  # noqa: F401  it has a BLAS of its own, which must be loaded to be limited
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from qnetopt.simulators import SIMULATORS
from tests.helpers import ROOT, Measured

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=100,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
# Under PYTHONDONTWRITEBYTECODE, each of the tests' many processes would compile the package again.
compileall.compile_dir(ROOT / "qnetopt", quiet=2)
threadpool_limits(1)  # as in a search; idle threads would spin on the other tests' cores


def pytest_collection_finish():
    gc.freeze()  # or else every full collection would walk through all the libraries and tests again


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def with_the_tests_own_simulator(monkeypatch):
    find = SIMULATORS.get
    monkeypatch.setattr(SIMULATORS, "get", lambda kind: Measured if kind == "measured" else find(kind))
