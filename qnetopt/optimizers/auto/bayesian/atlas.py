"""The models of one cycle: one of the whole space, and one of the points around the best."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.bayesian.acquisition import Acquisition
from qnetopt.optimizers.auto.bayesian.basins import RADIUS, Basins
from qnetopt.optimizers.auto.bayesian.box import Box, valley_of
from qnetopt.optimizers.auto.bayesian.risk import Cost, Risk
from qnetopt.optimizers.auto.bayesian.trend import Trend, trend_of
from qnetopt.optimizers.auto.bayesian.view import View
from qnetopt.optimizers.auto.noise import unevenness
from qnetopt.optimizers.models.half_spaces import HalfSpaces
from qnetopt.optimizers.models.warp import STRAIGHT_RUNG
from qnetopt.optimizers.pooled import Pooled
from qnetopt.space import Space

MODELLED, LEAST = 200, 3  # points
CLOSE_SHARE = 0.5  # of the points, at most, are in the close model
CLOSE_POINTS, CLOSE_EACH = 20, 8  # and at most this many: in all, and per value that matters
VALLEY_SHARE = 0.75  # of as many, the best nearby, show a valley
CLOSE_LEAD = 3  # in log likelihood of the nearest points, from which it is trusted over the other
CLOSE_SUFFICES = 8  # values, up to which it is as precise as a search distribution
QUIET = 1e-3  # its noise, as a share of its values' variance, below which precision is what lacks
STRONG_WARP = 2  # rungs
UNEVEN = 0.7  # of `unevenness`: the noise's variances are typically half their mean
HOPE = 6  # standard deviations by which another basin's points may lie below the peak
FOOTHILLS, PLATEAU_SHARE = 2, 0.2  # points above a plateau that are too few; and their share of all, at most
FOOT_STEP = 0.5  # of the way from the best to the nearest point on the plateau
PROBES = 16  # points around one, at which that deviation is read


class Atlas:
    """It learns from `rows` of `pooled`. `memo` is the last cycle's, and `fits` goes into the next."""

    def __init__(
        self,
        spaces: list[Space],
        pooled: Pooled,
        failing: HalfSpaces,
        rows: Array,
        memo: dict[str, Any],
        exact: bool,
        rng: np.random.Generator,
        risk: Risk | None,
        guides: Sequence[Trend],
    ) -> None:
        self.risk, self.guides = risk, guides
        self.trends: dict[View, Trend] = {}  # of the views that model what a trend leaves
        self.plain: dict[str, View] = {}  # by name, those of the objective itself
        self.spaces, self.pooled, self.failing, self.rows = spaces, pooled, failing, rows
        self.space, self.memo, self.exact, self.rng = spaces[-1], memo, exact, rng
        self.points, features = pooled.points[rows], self.space.features(pooled.points[rows])
        scores = pooled.means[rows, 0] - self._cost(self.points)
        relevance = memo.get("relevance", np.full(features.shape[1], 1 / features.shape[1]))
        self.basins, self.modelled = Basins(features, scores, relevance), np.arange(len(rows))
        if len(rows) > MODELLED:
            peak = self.space.features(memo.get("peak", self.points[scores.argmax()])[None])[0]
            self.modelled = self.basins.sample(peak, MODELLED, pooled.runs[rows])
        self.fits: dict[str, Any] = {}
        self.whole = self._acquisition(
            self._view("whole", self.modelled, Box.whole(self.space)), self.modelled
        )
        self.close = self._close(
            features[scores.argmax()] if exact else self.space.features(self.whole.leaders[:1])[0]
        )
        self.trusted = self.close or self.whole
        self.fits |= {"relevance": self.whole.view.process.hyper.relevance, "peak": self.trusted.peak}

    @classmethod
    def of(
        cls,
        spaces: list[Space],
        pooled: Pooled,
        memo: dict[str, Any],
        exact: bool,
        rng: np.random.Generator,
        risk: Risk | None = None,
        guides: Sequence[Trend] = (),
    ) -> "Atlas | None":
        """There is none while all values are equal."""
        space, features = spaces[-1], spaces[-1].features(pooled.points)
        failing = HalfSpaces.around(features, pooled.runs, pooled.failed)
        rows = np.flatnonzero((pooled.failed < pooled.runs) & (failing.beyond(features) == 0))
        if len(rows) < LEAST or not np.ptp(pooled.means[rows, 0] - space.penalty(pooled.points[rows])):
            return None
        return cls(spaces, pooled, failing, rows, memo, exact, rng, risk, guides)

    @property
    def warped(self) -> bool:
        return bool(self.whole.view.fit["rung"] >= STRAIGHT_RUNG + STRONG_WARP)

    @cached_property
    def uneven(self) -> bool:
        """The noise differs much from point to point, beyond the losses that it knows of."""
        runs, spreads = self.pooled.counts[self.rows, 0], self.pooled.spreads[self.rows, 0]
        return unevenness(runs, spreads, self.basins.scores) > (0 if self.warped else UNEVEN)

    @property
    def strained(self) -> bool:
        """One smooth model holds only by a strong warp, or runs are wild, or many values need fine tuning.

        Losses that it knows of are no strain.
        """
        close = self.close if self.space.size > CLOSE_SUFFICES else None
        quiet = bool(close and close.view.process.hyper.variances.run_noise < QUIET)
        return not self.risk and (quiet or self.warped or np.isinf(self.whole.view.oddness()).sum() > LEAST)

    def elsewhere(self, count: int) -> list[Acquisition]:
        """One for each of the best basins that are yet to be climbed, and might be higher than the peak."""
        basins, view = self.basins, self.plain["whole"]
        found: list[Acquisition] = []
        peak = view.latent(basins.scores.max())
        for row in basins.unclimbed(4 * count):
            around = basins.features[row] + RADIUS * self.rng.standard_normal((PROBES, len(basins.relevance)))
            doubt = np.median(view.process.latent(np.clip(around, 0, 1))[1])
            if len(found) < count and view.latent(basins.scores[row]) + HOPE * doubt > peak:
                found.append(self._acquisition(view, np.array([row]), within=basins.features[row]))
        return found

    def foothills(self, count: int) -> Array:
        """Points around the best, while too few stand above a plateau for a model to see their slope."""
        values, basins = self.pooled.means[self.rows, 0], self.basins
        above = values > values.min()
        if above.sum() > min(FOOTHILLS, PLATEAU_SHARE * len(values)):
            return self.points[:0]
        features, top = basins.features, values.argmax()
        reach = np.linalg.norm(features[~above] - features[top], axis=1).min() / self.space.size**0.5
        steps = FOOT_STEP * reach * self.rng.standard_normal((count, self.space.size))
        return self.space.repair(self.space.to_unit(self.points[top]) + steps, self.rng)

    def hopeful(self, risk: Risk) -> Array:
        """The best point, if losses should be rarer somewhere than they seem."""
        points, penalty = self.points[self.modelled], self.space.penalty
        hoped = risk.hopeful(points, self.whole.expected(points)[:, 0] + risk(points), self.rng)
        return self._acquisition(
            self.whole.view, self.modelled, cost=lambda own: penalty(own) + hoped(own)
        ).best(0)

    def _cost(self, points: Array) -> Array:
        return self.space.penalty(points) + (self.risk(points) if self.risk else 0)

    def _close(self, centre: Array) -> Acquisition | None:
        """Only if it predicts the nearest points better."""
        basins, features, scores = self.basins, self.basins.features, self.basins.scores
        count = int(
            min(CLOSE_SHARE * min(len(scores), MODELLED), CLOSE_POINTS + CLOSE_EACH * basins.dimensions)
        )
        if count < CLOSE_EACH + 2 * basins.dimensions:
            return None
        near = basins.nearest(centre)[: 2 * count]
        good = near[np.argsort(-scores[near], kind="stable")[: int(VALLEY_SHARE * count)]]
        if (valley := valley_of(self.space, features[good] - centre)) is not None:
            near = np.argsort(
                np.linalg.norm((features - centre) @ np.linalg.inv(valley), axis=1), kind="stable"
            )
        if not np.ptp(scores[near := near[:count]]):
            return None
        box = Box.around(self.space, centre, features[near], valley)
        view = self._view("close" if valley is None else "valley", near, box)
        _, here, there = np.intersect1d(near[: count // 2], self.modelled, return_indices=True)
        lead = np.sum(self.whole.view.surprise()[there] - view.surprise()[here])
        return self._acquisition(view, near) if lead > CLOSE_LEAD else None

    def _view(self, name: str, own: Array, box: Box) -> View:
        pooled, rows = self.pooled, self.rows[own]
        table = pooled.table(box(self.basins.features[own]), rows, [[0]], np.zeros(len(own)))
        table = replace(table, spreads=pooled.spreads[rows])
        view = View(self.space, table, box, self.memo.get(name), pooled.made, self.exact)
        self.fits[name], self.plain[name], points = view.fit, view, self.points[own]
        if self.guides and (trend := trend_of(self.guides, points, view)):
            table, name = replace(table, values=table.values - trend(points)[:, None]), f"{name}, guided"
            guided = View(self.space, table, box, self.memo.get(name), pooled.made, self.exact)
            self.fits[name] = guided.fit
            if guided.surprise().sum() < view.surprise().sum():
                view, self.trends[guided] = guided, trend
        return view

    def _acquisition(
        self, view: View, own: Array, within: Array | None = None, cost: Cost | None = None
    ) -> Acquisition:
        def barred(features: Array) -> Array:
            astray = 0 if within is None else np.maximum(self.basins.distances(within, features) - RADIUS, 0)
            return self.failing.beyond(features) + astray

        def below(points: Array) -> Array:
            return (cost or self._cost)(points) - (self.trends[view](points) if view in self.trends else 0)

        return Acquisition(view, self.spaces, barred, self.points[own], self.rng, below)
