"""A link of two memories, by single-click or double-click heralding, with or without distillation."""

import math
import random


def attempt(params):
    """The chance of a pair, and its error rate."""
    arm = params["efficiency"] * 10 ** (-0.02 * params["length_km"] / 2)
    if params["scheme"] == "single_click":
        return 2 * params["alpha"] * arm, params["alpha"] + params["phase_error"]
    window = params["window"]  # in lifetimes: a longer one takes more photons, and less alike ones
    return (arm * (1 - math.exp(-window))) ** 2 / 2, 0.005 + 0.02 * window


def simulate(params, seed):
    chance, error = attempt(params)

    def pair(rounds):
        """The slots that it took, and its error rate."""
        if not rounds:
            return 1 + int(math.log(1 - random.random()) / math.log(1 - chance)), error
        slots = 0
        while True:
            (first, a), (second, b) = pair(rounds - 1), pair(rounds - 1)
            slots += first + second
            if second <= params["cutoff"]:
                a += (0.5 - a) * (1 - math.exp(-second / params["coherence_slots"]))
                agree = (1 - a) * (1 - b) + a * b
                if random.random() < agree:
                    return slots, a * b / agree + params["gate_error"]

    slots, errors = zip(*(pair(params["rounds"]) for _ in range(params["pairs"])), strict=True)
    return {"slots": sum(slots) / len(slots), "error": sum(errors) / len(errors)}
