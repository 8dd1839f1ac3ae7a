"""The region that the hard constraints leave, and the way back into it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.space.constraints import LinearConstraint


class Region:
    """The region of the hard linear constraints, in the constrained dimensions only and in their numbers.

    `levels` holds the sorted values of each dimension that is a list of numeric choices.
    """

    def __init__(
        self,
        constraints: Sequence[LinearConstraint],
        used: Array,
        bounds: tuple[Array, Array],
        discrete: Array,
        levels: dict[int, Array],
    ) -> None:
        self.low, self.high = bounds
        self.discrete = discrete
        self.levels = levels
        self.span = self.high - self.low
        weights = np.array([constraint.weights[used] for constraint in constraints])
        # Each constraint is scaled by the size of its terms, so that one tolerance serves 1e-19 and 1e9.
        scale = np.abs(weights) @ np.maximum(np.abs(self.low), np.abs(self.high))
        scale[scale == 0] = 1
        self.weights = weights / scale[:, None]
        self.bounds = np.array([constraint.bound for constraint in constraints]) / scale
        self.equal = np.array([constraint.equal for constraint in constraints])
        # Aiming just inside keeps an inequality true however the user's own sum is rounded.
        self.margin = np.where(~self.equal & (weights[:, ~discrete] != 0).any(axis=1), 1e-14, 0.0)
        self.tolerance = np.where(self.equal, 1e-13, 2e-15)

    def excess(self, x: Array) -> Array:
        """Return by how much each point breaks each constraint: points × constraints."""
        return self._excess_of(x @ self.weights.T - self.bounds)

    def _excess_of(self, gap: Array) -> Array:
        return np.maximum(np.where(self.equal, np.abs(gap), gap) - self.tolerance, 0)

    def holds(self, x: Array) -> Array:
        return self.excess(x).max(axis=1) == 0

    def snap(self, x: Array) -> Array:
        """Return the nearest points within the bounds whose discrete dimensions have valid values."""
        snapped = np.where(self.discrete, np.rint(x), x)
        for j, levels in self.levels.items():
            snapped[:, j] = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, x[:, j])]
        return np.clip(snapped, self.low, self.high)

    def approach(self, x: Array, rng: np.random.Generator) -> Array:
        """Project, round, and mend what rounding broke. This is quick, and nearly always ends inside."""
        target = self.project(x, self.span)
        if not self.discrete.any():
            return target
        x = self.snap(target)
        if not self.discrete.all():
            x = self.project(x, self.span * ~self.discrete)
        x = self._step_inside(x, target, rng)
        return x if self.discrete.all() else self.project(x, self.span * ~self.discrete)

    def project(self, x: Array, span: Array) -> Array:
        """Return the nearest points, in units of `span`, by ascent on the multipliers (Hildreth 1957)."""
        free = x.copy()  # before clipping to the bounds
        multipliers = np.zeros((len(x), len(self.bounds)))
        active = np.arange(len(x))
        for _ in range(200):
            moved = np.zeros(len(active), bool)
            for i, weights in enumerate(self.weights):
                here = free[active]
                push = weights * span**2
                gap = np.clip(here, self.low, self.high) @ weights - self.bounds[i] + self.margin[i]
                can_move = np.where(gap[:, None] * weights > 0, here > self.low, here < self.high)
                slope = can_move @ (weights * push)
                step = np.divide(gap, slope, out=np.zeros_like(gap), where=slope > 0)
                if not self.equal[i]:
                    step = np.maximum(step, -multipliers[active, i])
                multipliers[active, i] += step
                free[active] = here - step[:, None] * push
                moved |= np.abs(step * slope) > 1e-15
            active = active[moved]
            if not len(active):
                break
        return np.clip(free, self.low, self.high)

    def _step_inside(self, x: Array, target: Array, rng: np.random.Generator) -> Array:
        """Take single discrete steps that lessen the excess, those nearest to `target` first."""
        rows = np.flatnonzero(~self.holds(x))
        for _ in range(2 * x.shape[1] + 10):
            if not len(rows):
                break
            here = x[rows]
            gap = here @ self.weights.T - self.bounds
            steps = np.stack([self._neighbour(here, -1), self._neighbour(here, 1)]) - here
            after = self._excess_of(gap[:, None, :] + steps[..., None] * self.weights.T).sum(axis=-1)
            helps = after < self._excess_of(gap).sum(axis=1)[:, None] * (1 - 1e-9)
            cost = np.abs(here + steps - target[rows]) + 1e-6 * rng.random(steps.shape)  # ties favour nobody
            best = np.hstack(np.where(helps, cost, np.inf)).argmin(axis=1)  # type: ignore[call-overload]
            side, column = np.divmod(best, x.shape[1])
            each = np.arange(len(rows))
            helped = helps[side, each, column]
            x[rows, column] += steps[side, each, column] * helped
            x[rows] = self.snap(x[rows])
            rows = rows[helped & ~self.holds(x[rows])]
        return x

    def _neighbour(self, x: Array, side: int) -> Array:
        moved = np.clip(x + side * self.discrete, self.low, self.high)
        for j, levels in self.levels.items():
            moved[:, j] = levels[np.clip(np.searchsorted(levels, x[:, j]) + side, 0, len(levels) - 1)]
        return moved

    def solve(self, target: Array) -> Array | None:
        """Return a point inside that is near `target`, or None if mixed-integer programming finds none."""
        solution = self._solve_program(target)
        if solution is None:
            return None
        # The solver's tolerance is coarser than ours, so the real numbers are projected once more.
        snapped = self.snap(solution[None])
        projected = self.project(snapped, self.span * ~self.discrete)
        for candidate in (projected, snapped):
            if self.holds(candidate)[0]:
                return candidate[0]
        return None

    def _solve_program(self, target: Array) -> Array | None:
        """Return the point that minimizes the sum of its distances from `target`, as shares of the spans.

        The program has three blocks of variables: the point, its distance from the target in each dimension,
        and a binary switch for each level of the numeric choices. The solver stops within 20% of the optimum.
        """
        from scipy import optimize

        size = len(target)
        switches = sum(map(len, self.levels.values()))
        unit = np.where(self.discrete | (self.span == 0), 1, self.span)  # of the first two blocks
        integers = self.discrete.copy()
        for j in self.levels:
            integers[j] = False  # a level need not be whole, and the switches keep the dimension on one
        distance_costs = unit / np.where(self.span > 0, self.span, 1)
        lowest = np.r_[self.low / unit, np.zeros(size + switches)]
        highest = np.r_[self.high / unit, np.full(size, np.inf), np.ones(switches)]
        found = optimize.milp(
            np.r_[np.zeros(size), distance_costs, np.zeros(switches)],
            constraints=self._program_constraints(target, unit, switches),
            integrality=np.r_[integers, np.zeros(size), np.ones(switches)],
            bounds=optimize.Bounds(lowest, highest),
            options={"node_limit": 2000, "mip_rel_gap": 0.2},
        )
        return None if found.x is None else found.x[:size] * unit

    def _program_constraints(self, target: Array, unit: Array, switches: int) -> list[Any]:
        """Return SciPy's constraints on the variables that `_solve_program` describes."""
        from scipy import optimize

        size = len(target)

        # The point keeps the region's constraints, each scaled so that its largest weight is 1.
        weights = self.weights * unit
        largest = np.abs(weights).max(axis=1)
        matrix = np.hstack([weights / largest[:, None], np.zeros((len(weights), size + switches))])
        upper = self.bounds / largest
        lower = np.where(self.equal, upper, -np.inf)
        constraints = [optimize.LinearConstraint(matrix, lower, upper)]

        # Each distance is at least |point − target|.
        eye = np.eye(size)
        no_switches = np.zeros((size, switches))
        constraints.append(optimize.LinearConstraint(np.hstack([eye, -eye, no_switches]), ub=target / unit))
        constraints.append(optimize.LinearConstraint(np.hstack([eye, eye, no_switches]), lb=target / unit))

        # Exactly one switch of a numeric choice is on, and the dimension takes that switch's level.
        first = 2 * size
        for j, levels in self.levels.items():
            own_switches = slice(first, first + len(levels))
            matrix = np.zeros((2, 2 * size + switches))
            matrix[0, own_switches] = 1
            matrix[1, own_switches] = levels
            matrix[1, j] = -1
            constraints.append(optimize.LinearConstraint(matrix, [1, 0], [1, 0]))
            first += len(levels)
        return constraints
