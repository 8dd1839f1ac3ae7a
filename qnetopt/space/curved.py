"""The region that constraints which are not linear leave, and the way back into it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError, shown
from qnetopt.space.constraints import Curve
from qnetopt.space.linear import Linear

EQUAL = 1e-10  # how near an equality must come, as a share of its margin's usual size
INSIDE = 1e-9  # how far inside an inequality a step aims, in the same unit
NEWTON_STEPS = 25  # the most that one repair takes
HALVINGS = 20  # of the way to an anchor, where Newton's method fails
WALK_STEPS = 30  # of the random walk that spreads samples over a thin region
GENERATIONS = 60  # of the search for anchors
CELLS = 2_000_000  # of the arrays of one step
ANCHORS = 50  # the most points inside that are kept for repairs


class Curved:
    """The points that keep the hard nonlinear constraints, and also the `linear` ones."""

    def __init__(self, linear: Linear, curves: Sequence[Curve]) -> None:
        self.space = linear.space
        self.linear = linear
        self.curves = curves
        self.used = np.array(sorted({j for curve in curves for j in curve.dimensions}))
        self.count = int(np.clip(CELLS // self.space.size, 50, 4000))
        self.spread = linear.repair(
            np.random.default_rng(0).random((self.count, self.space.size)), np.random.default_rng(0)
        )
        parts = [curve.margins(self.space.numbers(self.spread)) for curve in curves]
        sizes = [part.shape[1] for part in parts]
        self.equal = np.repeat([curve.equal for curve in curves], sizes)
        self.strict = np.repeat([curve.strict for curve in curves], sizes)
        self.texts = np.repeat([curve.text for curve in curves], sizes)
        usual = [np.abs(column[np.isfinite(column) & (column != 0)]) for column in np.hstack(parts).T]
        self.units = np.array([np.median(sizes) if len(sizes) else 1 for sizes in usual])

    def margins(self, points: Array) -> Array:
        """Return the margins in units of their usual sizes: points × elements."""
        numbers = self.space.numbers(points)
        return np.hstack([curve.margins(numbers) for curve in self.curves]) / self.units

    def kept(self, points: Array) -> Array:
        """Return whether each point keeps each element of the constraints: points × elements."""
        margins = self.margins(points)
        keeps_inequality = np.where(self.strict, margins > 0, margins >= 0)
        return np.where(self.equal, np.abs(margins) <= EQUAL, keeps_inequality)

    def holds(self, points: Array) -> Array:
        """Return for each point whether it keeps every nonlinear constraint."""
        return np.logical_and.reduce(self.kept(points), axis=1)

    def repair(self, points: Array, rng: np.random.Generator) -> Array:
        """Move the points that break a constraint inside, in place, and return all points.

        Newton's method finds a near point inside. Where it fails, the way to a known one is halved.
        """
        broken = np.flatnonzero(~self.holds(points))
        moved = self._newton(points[broken], rng)
        left = np.flatnonzero(~self.holds(moved))
        if len(left):
            moved[left] = self._bisect(points[broken[left]], rng)
        points[broken] = moved
        return points

    def _bisect(self, points: Array, rng: np.random.Generator) -> Array:
        """Return points inside, by bisection between each of these points and its nearest anchor."""
        outer = self.space.to_unit(points)
        anchors = self.space.to_unit(self.anchors)
        nearest = ((anchors**2).sum(axis=1) - 2 * outer @ anchors.T).argmin(axis=1)
        found = self.anchors[nearest]
        inner = anchors[nearest]
        free = np.setdiff1d(np.arange(self.space.size), self.used)
        inner[:, free] = outer[:, free]
        for _ in range(HALVINGS):
            middle = (inner + outer) / 2
            tried = self.linear.repair(middle, rng)
            good = self.holds(tried)
            found[good] = tried[good]
            inner[good] = middle[good]
            outer[~good] = middle[~good]
        return found

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Return uniform points, by rejection. In a thin region a random walk makes them nearly uniform."""
        points = np.zeros((0, self.space.size))
        has_equality = self.equal.any()
        if not has_equality:
            for tries in (2 * count, max(10 * count, self.count)):
                tried = self.linear.sample(min(tries, max(count, self.count)), rng)
                points = np.vstack([points, tried[self.holds(tried)]])[:count]
                if len(points) == count:
                    return points
        rest = self.repair(self.linear.sample(max(count - len(points), 8), rng), rng)
        if not has_equality:
            self._walk(rest, rng)
        return np.vstack([points, rest])[:count]

    def _walk(self, points: Array, rng: np.random.Generator) -> None:
        """Move the points at random, in place. Steps follow their differences, and so the region's shape."""
        for _ in range(WALK_STEPS):
            unit = self.space.to_unit(points)
            steps = rng.random((len(unit), 1)) * (rng.permutation(unit) - rng.permutation(unit))
            unit += steps + 10.0 ** rng.uniform(-4, -1, (len(unit), 1)) * rng.normal(size=unit.shape)
            tried = self.linear.repair(unit, rng)
            in_cube = ((unit >= 0) & (unit <= 1)).all(axis=1)
            good = self.holds(tried) & in_cube
            points[good] = tried[good]

    @cached_property
    def anchors(self) -> Array:
        """Return some points inside, found by sampling, Newton's method and differential evolution."""
        rng = np.random.default_rng(0)
        points = self.spread
        for generation in range(GENERATIONS):
            points = points[np.argsort(self._excess(points), kind="stable")[: 2 * ANCHORS]]
            if (good := self.holds(points)).any():
                return points[good][:ANCHORS]
            unit = self.space.to_unit(points)
            unit += 0.6 * (rng.permutation(unit) - rng.permutation(unit))
            unit += rng.normal(size=unit.shape) * 0.2 * (rng.random(unit.shape) < 1 / len(self.used))
            children = self.linear.repair(unit, rng)
            if generation % 15 == 0:
                children = self._newton(children, rng)
            points = np.unique(np.vstack([points, children]), axis=0)
        nearest = points[self._excess(points).argmin()]
        constraints = shown(list(dict.fromkeys(self.texts[~self.kept(nearest[None])[0]].tolist())))
        raise InputError(
            "leave no point within the bounds, as far as a search can tell: "
            f"the nearest breaks {constraints}. "
            "Loosen one, or narrow the bounds to where the constraints hold.",
            "constraints",
        )

    def _excess(self, points: Array) -> Array:
        """Return by how much each point breaks the constraints, in total."""
        margins = self.margins(points)
        excess = np.where(self.equal, np.abs(margins), INSIDE - margins) * ~self.kept(points)
        return np.nan_to_num(excess, nan=1e30, posinf=1e30).sum(axis=1)

    def _newton(self, points: Array, rng: np.random.Generator) -> Array:
        """Return a copy of the points after Newton steps towards the region. Some may still be outside.

        Each step is the shortest that would mend a point's worst margin, if that margin were linear.
        Only as many points move as `CELLS` has room for.
        """
        space = self.space
        points = points.copy()
        most_points = CELLS // (space.size * len(self.used)) + 1
        rows = np.arange(min(len(points), most_points))
        for turn in range(NEWTON_STEPS):
            rows = rows[~self.holds(points[rows])]
            if not len(rows):
                break
            unit = space.to_unit(points[rows])
            move = self._newton_move(points[rows], unit, turn)
            # With this jitter, an integer can move even where its share of the step would be rounded away.
            whole_steps = np.sign(move) * self._difference_steps * space.discrete[self.used]
            jitter = whole_steps * rng.uniform(0, 0.5, move.shape)
            unit[:, self.used] += np.clip(move, -0.5, 0.5) + jitter
            points[rows] = self.linear.repair(unit, rng)
        return points

    def _newton_move(self, points: Array, unit: Array, turn: int) -> Array:
        """Return one Newton step in the unit cube, as points × used dimensions.

        `unit` holds the same points in the unit cube, and `turn` counts the steps that came before.
        """
        space = self.space
        margins = self.margins(points)
        shortfalls = np.where(self.equal, 0, INSIDE) - margins
        worst = np.where(self.kept(points), -1, np.abs(shortfalls)).argmax(axis=1)
        each = np.arange(len(points))
        shortfall = shortfalls[each, worst, None]
        slopes = self._slopes(unit, worst, margins[each, worst, None])
        values = points[:, self.used]
        discrete = space.discrete[self.used]
        with np.errstate(all="ignore"):
            should_rise = slopes * shortfall > 0
            has_room = np.where(should_rise, values < space.high[self.used], values > space.low[self.used])
            slopes *= has_room
            # After three turns the real numbers finish the work, and the integers move only in every eighth.
            if turn >= 3 and turn % 8 != 7 and not discrete.all():
                slopes *= ~discrete
            move = shortfall * slopes / (slopes**2).sum(axis=1, keepdims=True)
            return np.nan_to_num(move, posinf=0, neginf=0)

    def _slopes(self, unit: Array, elements: Array, margins: Array) -> Array:
        """Return the slopes of one margin for each point of the unit cube, as points × used dimensions.

        `elements` says which margin each point means, and the column `margins` holds its value there.
        The slopes are finite differences, taken towards the middle of the cube.
        """
        steps = np.where(unit[:, self.used] > 0.5, -self._difference_steps, self._difference_steps)
        beside = np.repeat(unit[:, None], len(self.used), axis=1)  # points × used dimensions × dimensions
        beside[:, np.arange(len(self.used)), self.used] += steps
        neighbours = self.space.from_unit(beside.reshape(-1, self.space.size))
        changed = self.margins(neighbours).reshape(*steps.shape, -1)
        with np.errstate(all="ignore"):
            return (changed[np.arange(len(unit)), :, elements] - margins) / steps

    @cached_property
    def _difference_steps(self) -> Array:
        """Return each used dimension's step in the unit cube: one value if it is discrete, or else tiny."""
        space = self.space
        return np.where(space.discrete, 1.0 / (space.high - space.low + 1), 1e-7)[self.used]
