"""What the workers run."""

import functools
import time
import zlib

import numpy as np

from benchmarks.functions.problems import Problem

problem_of = functools.cache(Problem)


def truth(params):
    """`shift` moves the optimum along a line, and `twin` picks another optimum altogether."""
    problem, x = problem_of(params["name"], params["problem"] + params.get("twin", 0)), np.array(params["x"])
    return problem.regret(x - params.get("shift", 0) * np.cos(2.0 * np.arange(len(x))))


def landscape(params, seed):
    """Equal seeds share no noise."""
    rng = np.random.default_rng([seed, zlib.crc32(repr(params["x"]).encode())])
    time.sleep(params.get("median_s", 0) * np.exp(params.get("sigma", 1) * rng.normal()))
    return truth(params) + problem_of(params["name"], params["problem"]).function.noise * rng.normal()
