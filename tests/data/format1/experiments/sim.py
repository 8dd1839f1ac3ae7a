import random

from helper import BEST


def simulate(params, seed):
    if params["x"] > 0.6:
        return float("nan")
    cost = (params["x"] - BEST) ** 2 + 0.01 * params["n"] + (params["kind"] == "a")
    return {"utilities": [cost, params["shift"] + random.gauss(0, 0.01)], "metrics": {"cost": cost}}
