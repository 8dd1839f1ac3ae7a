"""Builds the parts of `auto` from plain tables."""

import numpy as np

from qnetopt.goal import Outputs
from qnetopt.optimizers.auto.incumbent import Domain, spaces_of
from qnetopt.optimizers.auto.models.box import Box
from qnetopt.optimizers.auto.models.failures import failing_of
from qnetopt.optimizers.auto.models.term_model import TermModel
from qnetopt.optimizers.auto.state import WarmStart
from qnetopt.optimizers.auto.surrogate import Surrogate
from qnetopt.optimizers.observations import Observations
from tests.helpers import measured, vector

WHOLE = Box(np.zeros(0), np.eye(0))  # it leaves features as they are


def goal_of(size, **keys):
    keys = keys if "objectives" in keys else {"objective": "y"} | keys
    return measured(print, vector(size), **keys).goal


def observed(x, outputs, **keys):
    """`outputs` has, per metric, a value or a row of runs for each point."""
    tables = [np.reshape(table, (len(x), -1)) for table in outputs.values()]
    values, runs = np.column_stack([table.ravel() for table in tables]), np.full(len(x), tables[0].shape[1])
    seen = Observations(goal_of(x.shape[1], **keys))
    seen.add(x, Outputs([], list(outputs), values, np.isnan(values).all(axis=1), runs), np.arange(len(x)))
    return seen


def surrogate_of(seen, fits=3, ellipsoid=None, guides=(), seed=0):
    rng, warm, rows = np.random.default_rng(seed), WarmStart(), seen.sound_rows
    domain = Domain(spaces_of(seen.space), failing_of(seen).beyond)
    for turn in range(fits):
        surrogate = Surrogate(seen, rows, domain, warm, ellipsoid, 2**turn, guides, rng)
        warm = surrogate.warm
    return surrogate


def settled(sample, fits=3):
    return TermModel.settled(sample, WHOLE, fits)
