import random
import time


def simulate(params, seed):
    time.sleep(0.012)
    x, y = params["x"], params["y"]
    if random.random() < 0.05:
        raise RuntimeError("the solver diverged")
    return {"rate": x * (2 - y) + random.gauss(0, 0.02), "fidelity": 1 - x * x / 2 - (y - 0.4) ** 2}
