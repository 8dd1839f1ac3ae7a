"""Stands in for NetSquid, which is licensed."""

import random
from types import SimpleNamespace

used, rng = False, random.Random()


def sim_reset():
    global used
    used = False


def set_random_state(seed):
    rng.seed(seed)


util = SimpleNamespace(simtools=SimpleNamespace(set_random_state=set_random_state))
