"""Problems with constraints or several objectives. All minimize over the unit cube, but for least cost.

The noise is normal, and differs from point to point, so that equal seeds are no help.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Problem:
    size: int
    truth: Callable  # rows of the unit cube → rows of outputs: the objectives, then the constraints' margins
    noise: tuple  # per output, one run's standard deviation
    best: float  # the least objective that keeps the constraints, or the greatest hypervolume
    worst: float = np.nan  # what a winner that breaks a constraint counts as
    reference: tuple = field(default=())  # with several objectives

    @property
    def objectives(self):
        return len(self.reference) or 1

    def runs(self, x, count, rng):
        return self.truth(np.array([x], float)) + rng.normal(size=(count, len(self.noise))) * self.noise

    def judge(self, points):
        """By the true outputs at the recommended points."""
        import moocore

        true = self.truth(np.array(points, float).reshape(-1, self.size))
        kept = true[(true[:, self.objectives :] >= 0).all(axis=1), : self.objectives]
        if not self.reference:
            return {"feasible": len(kept) > 0, "regret": float(kept.min(initial=self.worst) - self.best)}
        volume = float(moocore.hypervolume(kept, ref=self.reference)) if len(kept) else 0.0
        return {"hypervolume": volume, "regret": self.best - volume, "points": len(true)}


def gramacy(u):
    """Gramacy et al. 2016."""
    x, y = u.T
    wave = x + 2 * y + np.sin(2 * np.pi * (x**2 - 2 * y)) / 2 - 1.5
    return np.column_stack([x + y, wave, 1.5 - x**2 - y**2])


def branin(u):
    x, y = 15 * u[:, 0] - 5, 15 * u[:, 1]
    valley = y - 5.1 * x**2 / (4 * np.pi**2) + 5 * x / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10


def disk(u):
    return 50 - 225 * ((u - 0.5) ** 2).sum(axis=1)


def branin_in_a_disk(u):
    """Gelbart, Snoek and Adams 2014."""
    return np.column_stack([branin(u), disk(u)])


HARTMANN_RATES = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def hartmann_in_a_ball(u):
    """Letham, Karrer, Ottoni and Bakshy 2019."""
    wells = np.exp(-(HARTMANN_RATES * (u[:, None] - HARTMANN_CENTRES) ** 2).sum(axis=2))
    return np.column_stack([-wells @ [1, 1.2, 3, 3.2], 1 - np.linalg.norm(u, axis=1)])


def branin_currin(u):
    x, y = u.T
    ratio = np.polyval([2300, 1900, 2092, 60], x) / np.polyval([100, 500, 4, 20], x)
    return np.column_stack([branin(u), (1 - np.exp(-0.5 / np.maximum(y, 1e-12))) * ratio])


def branin_currin_in_a_disk(u):
    return np.column_stack([branin_currin(u), disk(u)])


def zdt1(u):
    """Zitzler, Deb and Thiele 2000."""
    g = 1 + 9 * u[:, 1:].mean(axis=1)
    return np.column_stack([u[:, 0], g - np.sqrt(u[:, 0] * g)])


def dtlz2(u):
    """Deb, Thiele, Laumanns and Zitzler 2005, with three objectives."""
    radius, (a, b) = 1 + ((u[:, 2:] - 0.5) ** 2).sum(axis=1), np.pi / 2 * u[:, :2].T
    return radius[:, None] * np.column_stack([np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)])


CONSTRAINED = {
    "gramacy": Problem(2, gramacy, (0.1, 0.1, 0.1), 0.5998, 2),
    "branin_in_a_disk": Problem(2, branin_in_a_disk, (5, 5), 0.397887, 308.13),
    "hartmann_in_a_ball": Problem(6, hartmann_in_a_ball, (0.2, 0.2), -3.32237, 0),
}
FRONTS = {
    "branin_currin": Problem(2, branin_currin, (15.19, 0.63), 59.36, reference=(18, 6)),
    "branin_currin_in_a_disk": Problem(
        2, branin_currin_in_a_disk, (15.19, 0.63, 5), 608.4, reference=(80, 12)
    ),
    "zdt1": Problem(6, zdt1, (0.05, 0.2), 1.1**2 - 1 / 3, reference=(1.1, 1.1)),
    "dtlz2": Problem(7, dtlz2, (0.1, 0.1, 0.1), 1.1**3 - np.pi / 6, reference=(1.1, 1.1, 1.1)),
}
PROBLEMS = CONSTRAINED | FRONTS


@dataclass(frozen=True)
class LeastCost:
    """Improvement factors k, each from 1 to 50, that raise no-error probabilities from P to P^(1/k).

    The least sum(k) is wanted that gives a rate and a fidelity. The seed draws what each factor is worth.
    """

    size: int
    seed: int
    RATE_NOISE, FIDELITY_NOISE = 0.1, 0.015  # of one run; the rate's is a share of it

    @functools.cached_property
    def losses(self):
        """−ln P of today's hardware, per factor, for the rate and for the Werner parameter."""
        shares = np.random.default_rng([self.size, self.seed]).dirichlet(np.ones(self.size), 2)
        return shares * [[6.0], [1.0]]

    def truth(self, k):
        rate, werner = np.exp(-self.losses @ (1 / np.asarray(k)))
        return 100 * rate, (3 * werner + 1) / 4

    def keeps_the_constraints(self, k):
        rate, fidelity = self.truth(k)
        return bool(rate >= 25 and fidelity >= 0.85)

    @functools.cached_property
    def least(self):
        """The problem is convex, so a local solver finds it."""
        from scipy.optimize import minimize

        room = {"type": "ineq", "fun": lambda k: -np.log([0.25, 0.8]) - self.losses @ (1 / k)}
        found = minimize(np.sum, np.full(self.size, 8.0), bounds=[(1, 50)] * self.size, constraints=room)
        assert found.success
        return float(found.fun)
