"""The functions as problems: with noise, idle values, whole numbers, and an optimum that the seed moves."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.functions import formulas as f


@dataclass(frozen=True)
class Function:
    kind: str
    formula: Callable
    low: float
    high: float
    optimum: list
    noise: float = 0  # one run's standard deviation; on a plateau, as a share of the value
    size: int = 0  # with the values that do not matter
    ordered: int = 0  # the first values, which take `levels` evenly spaced levels
    shuffled: int = 0  # the next ones, whose levels have no order
    levels: int = 5


HARTMANN6 = [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573]
HARTMANN3, BRANIN, STYBLINSKI = [0.114589, 0.555649, 0.852547], [0.5427728, 0.1516667], -2.903534
MICHALEWICZ = [2.202906, 1.570796, 1.284992, 1.923058, 1.720470]
REPORTED = {
    "branin": Function("smooth", f.branin, 0, 1, BRANIN, 1),
    "hartmann6": Function("smooth", f.hartmann6, 0, 1, HARTMANN6, 0.1),
    "levy10": Function("smooth", f.levy, -10, 10, [1] * 10, 1),
    "rosenbrock6": Function("valley", f.rosenbrock, -2, 2, [1] * 6),
    "ellipsoid5": Function("valley", f.tilted_ellipsoid, -5, 5, [0] * 5),
    "powell8": Function("valley", f.powell, -4, 5, [0] * 8),
    "hartmann6_in_40": Function("sparse", f.hartmann6, 0, 1, HARTMANN6, 0.05, 40),
    "branin_in_20": Function("sparse", f.branin, 0, 1, BRANIN, 1, 20),
    "styblinski4_in_60": Function("sparse", f.styblinski_tang, -5, 5, [STYBLINSKI] * 4, 2, 60),
    "shekel4": Function("several optima", f.shekel, 0, 10, [4.00004, 4.00013] * 2, 0.02),
    "michalewicz5": Function("several optima", f.michalewicz, 0, np.pi, MICHALEWICZ, 0.05),
    "schwefel3": Function("several optima", f.schwefel, -500, 500, [420.968746] * 3, 10),
    "easom": Function("plateau", f.clipped(f.easom, -0.01), -10, 15, [np.pi] * 2, 0.05),
    "clipped_hartmann6": Function("plateau", f.clipped(f.hartmann6, -1.5), 0, 1, HARTMANN6, 0.05),
    "mixed_ackley7": Function("mixed", f.ackley, -10, 10, [0] * 7, 0.3, ordered=2, shuffled=2),
    "grid_rosenbrock3": Function("mixed", f.rosenbrock, -2, 2, [1] * 3, 20, ordered=3, levels=7),
}
TUNING = {
    "camel": Function("smooth", f.six_hump_camel, -2, 2, [0.0898420, -0.7126564], 0.1),
    "hartmann3": Function("smooth", f.hartmann3, 0, 1, HARTMANN3, 0.2),
    "ackley6": Function("smooth", f.ackley, -15, 15, [0] * 6, 0.5),
    "trid8": Function("smooth", f.trid, -64, 64, [i * (9 - i) for i in range(1, 9)], 300),
    "sphere24": Function("smooth", f.sphere, -5, 5, [0] * 24, 3),
    "beale": Function("valley", f.beale, -4.5, 4.5, [3, 0.5]),
    "zakharov4": Function("valley", f.zakharov, -5, 10, [0] * 4),
    "powers6": Function("valley", f.different_powers, -5, 5, [0] * 6),
    "hartmann3_in_35": Function("sparse", f.hartmann3, 0, 1, HARTMANN3, 0.05, 35),
    "levy4_in_50": Function("sparse", f.levy, -10, 10, [1] * 4, 0.5, 50),
    "styblinski5": Function("several optima", f.styblinski_tang, -5, 5, [STYBLINSKI] * 5, 2),
    "rastrigin3": Function("several optima", f.rastrigin, -5, 5, [0] * 3, 1),
    "gallagher4": Function("several optima", f.gallagher, -5, 5, [0] * 4, 0.1),
    "clipped_sphere4": Function("plateau", f.clipped(f.sphere, 3), -5, 5, [0] * 4, 0.05),
    "mixed_levy6": Function("mixed", f.levy, -10, 10, [1] * 6, 0.5, ordered=2, shuffled=2),
}
FUNCTIONS = REPORTED | TUNING


class Problem:
    """A float ranges from 0 to 1, and any other value over the whole numbers below its `levels`.

    The seed cuts up to 60% off either side of the optimum, and mirrors and reorders the values.
    """

    def __init__(self, name, seed):
        self.function = own = FUNCTIONS[name]
        rng, optimum = np.random.default_rng([seed, *name.encode()]), np.array(own.optimum, float)
        self.size, stepped = own.size or len(optimum), own.ordered + own.shuffled
        ends = optimum + (np.array([[own.low], [own.high]]) - optimum) * rng.uniform(
            0.4, 1, (2, len(optimum))
        )
        self.ends = rng.permuted(ends, axis=0)
        self.places = rng.permutation(self.size)[: len(optimum)]
        self.kinds = np.full(self.size, "float", object)
        self.kinds[self.places[:stepped]] = ["int"] * own.ordered + ["categorical"] * own.shuffled
        self.high = np.where(self.kinds == "float", 1, own.levels - 1)
        self.levels = np.linspace(*self.ends[:, :stepped], own.levels).T
        for j, levels in enumerate(self.levels):
            levels += optimum[j] - levels[np.abs(levels - optimum[j]).argmin()]
            if j >= own.ordered:
                rng.shuffle(levels)
        self.least = float(own.formula(optimum[None])[0])

    def truth(self, points):
        used = np.array(points, float).reshape(-1, self.size)[:, self.places]
        x = self.ends[0] + (self.ends[1] - self.ends[0]) * used
        for j, levels in enumerate(self.levels):
            x[:, j] = levels[np.rint(used[:, j]).astype(int)]
        return self.function.formula(x)

    def run(self, point, rng):
        [value] = self.truth(point)
        return float(value + self.function.noise * rng.normal() * (value if self.on_plateau else 1))

    @property
    def on_plateau(self):
        return self.function.kind == "plateau"

    def regret(self, point):
        return float(self.truth(point)[0] - self.least)

    @functools.cached_property
    def spread(self):
        """Over uniform points: the interquartile range, but on a plateau the standard deviation."""
        unit = np.random.default_rng(0).random((2000, self.size))
        values = self.truth(np.where(self.kinds == "float", unit, np.floor(unit * (self.high + 1))))
        return float(values.std() if self.on_plateau else np.ptp(np.quantile(values, [0.25, 0.75])))
