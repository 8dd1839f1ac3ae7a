"""Test functions to minimize, by their usual names. Each takes rows of values.

Jamil and Yang (2013) list their sources, and Hansen, Finck, Ros and Auger (2009) those of the tilted ones.
"""

import numpy as np

from benchmarks.goals.problems import branin, hartmann_in_a_ball

__all__ = ["branin"]


def hartmann6(x):
    return hartmann_in_a_ball(x)[:, 0]


def hartmann3(x):
    rates = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    centres = 1e-4 * np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]])
    return -np.exp(-(rates * (x[:, None] - centres) ** 2).sum(axis=2)) @ [1, 1.2, 3, 3.2]


def six_hump_camel(x):
    a, b = x.T
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2


def sphere(x):
    return (x**2).sum(axis=1)


def levy(x):
    w = 1 + (x - 1) / 4
    middle = (w[:, :-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:, :-1] + 1) ** 2)
    last = (w[:, -1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[:, -1]) ** 2)
    return np.sin(np.pi * w[:, 0]) ** 2 + middle.sum(axis=1) + last


def ackley(x):
    bowl, ripples = np.sqrt((x**2).mean(axis=1)), np.cos(2 * np.pi * x).mean(axis=1)
    return 20 + np.e - 20 * np.exp(-0.2 * bowl) - np.exp(ripples)


def rosenbrock(x):
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)


def tilted(x):
    return x @ np.linalg.qr(np.random.default_rng(0).normal(size=(x.shape[1],) * 2))[0]


def tilted_ellipsoid(x):
    return tilted(x) ** 2 @ np.logspace(0, 4, x.shape[1])


def different_powers(x):
    return np.sqrt((np.abs(tilted(x)) ** np.linspace(2, 6, x.shape[1])).sum(axis=1))


def powell(x):
    a, b, c, d = (x[:, i::4] for i in range(4))
    return ((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4).sum(axis=1)


def zakharov(x):
    weighted = x @ np.arange(1, x.shape[1] + 1) / 2
    return sphere(x) + weighted**2 + weighted**4


def beale(x):
    return sum((c - x[:, 0] * (1 - x[:, 1] ** k)) ** 2 for k, c in enumerate([1.5, 2.25, 2.625], 1))


def trid(x):
    return sphere(x - 1) - (x[:, 1:] * x[:, :-1]).sum(axis=1)


def styblinski_tang(x):
    return (x**4 - 16 * x**2 + 5 * x).sum(axis=1) / 2


def rastrigin(x):
    return (x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum(axis=1)


def schwefel(x):
    return -(x * np.sin(np.sqrt(np.abs(x)))).sum(axis=1)


def michalewicz(x):
    return -(np.sin(x) * np.sin(np.arange(1, x.shape[1] + 1) * x**2 / np.pi) ** 20).sum(axis=1)


def shekel(x):
    centres = np.array([[4] * 4, [1] * 4, [8] * 4, [6] * 4, [3, 7, 3, 7]])
    return -(1 / (((x[:, None] - centres) ** 2).sum(axis=2) + np.array([0.1, 0.2, 0.2, 0.4, 0.4]))).sum(
        axis=1
    )


def gallagher(x):
    """Eleven Gaussian peaks. The highest is at the origin."""
    rng = np.random.default_rng(1)
    centres, widths = rng.uniform(-4, 4, (11, x.shape[1])), rng.uniform(1, 3, (11, x.shape[1]))
    centres[0] = 0
    peaks = np.exp(-(((tilted(x)[:, None] - tilted(centres)) / widths) ** 2).sum(axis=2) / 2)
    return -(np.r_[10, np.linspace(4, 9, 10)] * peaks).max(axis=1)


def easom(x):
    return -np.cos(x).prod(axis=1) * np.exp(-sphere(x - np.pi))


def clipped(function, level):
    """Zero wherever the function is above `level`, as a key rate is."""
    return lambda x: np.minimum(function(x) - level, 0)
