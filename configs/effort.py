"""A single-click link, sampled attempt by attempt. Its time and its accuracy both grow with the shots."""

import math
import random


def simulate(params, seed):
    alpha, window = params["alpha"], params["window"]
    signal, dark = 0.4 * alpha * (1 - math.exp(-window)), 2e-4 * window
    pairs = errors = 0
    for _ in range(params["shots"]):
        if (draw := random.random()) < signal + dark:
            pairs += 1
            errors += random.random() < (0.01 + 0.5 * alpha + 0.004 * window if draw < signal else 0.5)
    return {"pairs": pairs, "errors": errors}
