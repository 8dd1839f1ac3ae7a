"""One run of a noisy link. Put your own simulation in its place."""

import math
import random  # qnetopt seeds it before each run


def simulate(params, seed):
    """Return a number, a list with one per user, or utilities and metrics as below."""
    caught = 1 - math.exp(-params["window_ns"] / 12)  # a longer window catches more photons
    click = 2 * params["alpha"] * caught * 10 ** (-0.01 * params["length_km"])
    dark = 1e-4 * params["window_ns"]  # and more dark counts
    pairs = sum(random.random() < click + dark for _ in range(2000))
    fidelity = (1 - params["alpha"]) * click / (click + dark)
    return {"utilities": pairs * max(fidelity - 0.8, 0), "metrics": {"pairs": pairs, "fidelity": fidelity}}
