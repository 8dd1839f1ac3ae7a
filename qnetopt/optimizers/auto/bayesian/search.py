"""Which model chooses how many of a cycle's points, and which point wins."""

import contextlib
import math
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array, is_among
from qnetopt.common.errors import InputError
from qnetopt.goal import Outputs
from qnetopt.optimizers.auto.bayesian.atlas import Atlas
from qnetopt.optimizers.auto.bayesian.elite import Elite, swamped
from qnetopt.optimizers.auto.bayesian.risk import MOST_RUNS, Risk, RunLog
from qnetopt.optimizers.auto.bayesian.trend import Trend
from qnetopt.optimizers.auto.bayesian.view import SURPRISE
from qnetopt.optimizers.auto.climbing import drawn_in, nearby
from qnetopt.optimizers.auto.noise import NoiseWatch
from qnetopt.optimizers.auto.prices import Prices
from qnetopt.optimizers.auto.sizes import CYCLE_POINTS, Size, Sizes
from qnetopt.optimizers.auto.survey import survey
from qnetopt.optimizers.cycle import Cycle
from qnetopt.optimizers.interface import Proposal
from qnetopt.optimizers.leaders import Best
from qnetopt.optimizers.pooled import Pooled
from qnetopt.space import Space

REMEMBERED = 1200  # points
SEED_GROUP = 8  # points that share their seeds
SETTLED = 1e-3  # the next point's worth, as a share of the values' range, below which it looks elsewhere
ELSEWHERE, PER_BASIN = 0.7, 4  # the share of a cycle that then does, and its points in each basin
HOPEFUL = 0.5  # the share of a cycle that looks for a place with fewer losses, or for a way off a plateau
ROAMING = 0.8  # the share of the budget in which it may do either
CHECKS = (4, 10, 20)  # the cycles that look for rare noise, at the point that fits worst
LATEST, STRANDED = 16, 0.8  # points, and the share of their runs
SURVEYED = 0.9  # the share of the survey that will do, as repeats may leave some runs over
CREDIT = 0.5  # the share of it that earlier runs can stand for
CAUTION = 1.5  # standard deviations that a recommendation must beat
CLOSER_FROM = 0.4  # the share of a large budget from which some points are drawn in towards the peak


class BayesianSearch:
    def __init__(self, space: Space, noise: NoiseWatch, prices: Prices) -> None:
        self.prices = prices
        self.space, self.noise, self.pooled = space, noise, Pooled(space.size, REMEMBERED)
        self.spaces = [space]
        if space.penalized:
            with contextlib.suppress(InputError):
                (strict := space.hardened()).require_room()
                self.spaces.insert(0, strict)
        self.log, self.guides, self.earlier_runs = RunLog(space), list[Trend](), 0
        # The last atlas's fits, the best point's `worth`, `swamped`, and `of_losses`.
        self.memo: dict[str, Any] = {}
        self.cycles = 0  # that an atlas chose
        # What `fit` derives from the above.
        self.atlas: Atlas | None = None
        self.elite: Elite | None = None  # while noise swamps the atlas
        self.of_losses: dict[str, Any] = {}  # for the memo: the `trial` fits, and the `lost` runs
        self.doubted = np.zeros((0, space.size))

    def tell(self, cycle: Cycle) -> None:
        totals = Outputs(["total"], [], cycle.totals[:, None], np.isnan(cycle.totals), cycle.runs)
        self.pooled.add(cycle.points, totals, cycle.seed_groups)
        self.log.add(cycle)
        if cycle.earlier:  # the models are fitted again as this search's own runs grow
            self.earlier_runs, self.pooled.made = self.pooled.made, 0
        if "whole" in cycle.memo:
            self.memo, self.cycles = cycle.memo, self.cycles + 1

    def fit(self, sizes: Sizes, rng: np.random.Generator) -> dict[str, float]:
        made = self._surveyed(sizes) + min(len(sizes.progress.running), self.pooled.made)
        surveyed = self.cycles or made >= SURVEYED * sizes.survey_runs or sizes.progress.share >= 1
        self.atlas = self._models(sizes, rng) if surveyed else None
        self.elite = self._elite(self.atlas, sizes, rng) if self.atlas else None
        return {"gaussian_process": self.atlas.trusted.view.error()} if self.atlas else {}

    def _elite(self, atlas: Atlas, sizes: Sizes, rng: np.random.Generator) -> Elite | None:
        if (
            sizes.budget > MOST_RUNS
            or self.log.full
            or len(atlas.failing.limits)
            or self.space.discrete.all()
        ):
            return None
        blinded, doubted = swamped(self.log, atlas.whole.view, self.memo.get("swamped", False))
        self.doubted = self.doubted if len(self.doubted) else doubted
        return Elite.of(self.log, sizes.progress.share, rng) if blinded else None

    def _surveyed(self, sizes: Sizes) -> int:
        """Earlier runs may have covered only a part of the space."""
        return self.pooled.made + min(self.earlier_runs, int(CREDIT * sizes.survey_runs))

    def _models(self, sizes: Sizes, rng: np.random.Generator) -> Atlas | None:
        """A trial without the runs that seem lost shows which are, and the rest are modelled again."""

        def atlas(lost: Array, memo: dict[str, Any], risk: Risk | None = None) -> Atlas | None:
            pooled = self.log.without(lost, REMEMBERED) if len(lost) else self.pooled
            return Atlas.of(
                self.spaces, pooled, memo, self.noise.exact, rng, risk, () if len(lost) else self.guides
            )

        if sizes.budget > MOST_RUNS:
            self.of_losses, self.doubted = {}, self.doubted[:0]
            return atlas(np.zeros(0), self.memo)
        suspects, self.doubted = self.log.suspects()
        if "lost" in self.memo and not self.log.full:
            suspects = np.union1d(self.memo["lost"], suspects[suspects >= self.log.newest])
        trial = atlas(suspects, self.memo.get("trial", {})) if len(suspects) else None
        self.of_losses = {"trial": trial.fits} if trial else {}
        if trial and (losses := self.log.losses(trial.whole.view)):
            self.of_losses["lost"], self.doubted = losses.runs, self.doubted[:0]
            return atlas(losses.runs, trial.fits, Risk(self.log, losses))
        return atlas(suspects[:0], self.memo)

    @property
    def stranded(self) -> bool:
        """Nearly all of the latest points failed. A model of the others cannot tell where to look."""
        latest = (self.pooled.failed / self.pooled.runs)[-LATEST:]
        return len(latest) == LATEST and latest.mean() > STRANDED

    def survey(self, size: Size, running: Array, rng: np.random.Generator) -> Proposal:
        tried = np.vstack([self.pooled.points, *running])
        points = self.prices.thinned(lambda count: survey(self.space, count, tried, rng), size.points, rng)
        return Proposal(points, size.runs, memo={"survey": True})

    def ask(self, sizes: Sizes, rng: np.random.Generator) -> Proposal:
        running, price = sizes.progress.running, self.prices.price
        if self.atlas is None:
            return self.survey(sizes.of_survey(self._surveyed(sizes)), running, rng)
        share, exact = sizes.progress.share, self.noise.exact
        size = sizes.of_model(single=exact or bool(self.elite))
        count, runs = size.points, size.runs * size.cycles
        atlas, worth, peak = self.atlas, self.memo.get("worth", np.inf), self.atlas.trusted.peak
        known = {point.tobytes() for point in [*self.pooled.points, *running]}
        chosen: list[Array] = []

        def take(points: Array) -> None:
            chosen.extend(points[: count - len(chosen)])
            known.update(point.tobytes() for point in points)

        def left(share: float = 1) -> int:
            """Rounded at random."""
            return int(share * max(min(count, CYCLE_POINTS) - len(chosen), 0) + rng.random())

        if exact and (share > ROAMING or atlas.close) and peak.tobytes() not in known:
            take(peak[None])
        if not is_among(doubted := self._doubted(atlas), running):
            take(doubted)
        if self.elite:
            take(self.space.repair(self.elite.distribution.draw(self.space, count, rng), rng))
        if share < ROAMING and self.cycles and len(around := atlas.foothills(min(count, CYCLE_POINTS))):
            fresh = {point.tobytes(): point for point in around if point.tobytes() not in known}
            take(np.array([*fresh.values()][: left(HOPEFUL)]))
        if share < ROAMING and atlas.risk:
            take(atlas.hopeful(atlas.risk)[None].repeat(left(HOPEFUL), axis=0))
        if share < ROAMING and worth < SETTLED * np.ptp(np.quantile(atlas.basins.scores, [0.1, 1])):
            away = max(min(left(ELSEWHERE), left() - (not sizes.progress.wanted)), 0)
            for i, other in enumerate(others := atlas.elsewhere(math.ceil(away / PER_BASIN))):
                take(other.batch(len(range(i, away, len(others))), runs, known, running, price)[0])
        for model, part in [(atlas.close, (1 + share) / 2), (atlas.whole, 1)]:
            if model and (own := left(part)):
                points, first = model.batch(own, runs, known if exact else None, running, price)
                if sizes.large and share > CLOSER_FROM and not exact:
                    points = drawn_in(self.space, points, peak, rng)
                take(points)
                worth = first if model is atlas.trusted else worth
        if len(chosen) < count:
            drawn = [
                nearby(self.space, peak[None], count, atlas.trusted.steps, rng),
                self.space.sample(count, rng),
            ]
            distinct = {point.tobytes(): point for point in rng.permutation(np.vstack(drawn))}
            take(np.array([point for key, point in distinct.items() if not exact or key not in known]))
        # One lucky seed must not vouch for many points.
        groups = None if self.pooled.failed.any() or atlas.risk else np.arange(len(chosen)) // SEED_GROUP
        memo = (
            atlas.fits | {"worth": worth, "cycles": size.cycles, "swamped": bool(self.elite)} | self.of_losses
        )
        return Proposal(np.reshape(chosen, (-1, self.space.size)), size.runs, groups, memo)

    def _doubted(self, atlas: Atlas) -> Array:
        """Points to run again, if any. That shows noise, and tells a narrow peak from a lucky run."""
        if len(self.doubted):
            return self.doubted
        single, top = (
            atlas.pooled.runs[atlas.rows[atlas.modelled]] == 1,
            atlas.basins.scores[atlas.modelled].argmax(),
        )
        oddness, points = np.where(single, atlas.whole.view.oddness(), -1), atlas.points[atlas.modelled]
        if oddness[top] > SURPRISE or (single[top] and not (self.noise.noisy or self.noise.repeated)):
            return points[[top]]
        return points[
            [oddness.argmax()] * (self.noise.exact and self.cycles in CHECKS and bool(single.any()))
        ]

    @property
    def best(self) -> Best | None:
        if (atlas := self.atlas) is None:
            return None
        own, point = (atlas.whole, self.elite.centre) if self.elite else (atlas.trusted, atlas.trusted.peak)
        return Best(point, float(own.expected(point[None])[0, 0]))

    def recommend(self, rng: np.random.Generator) -> Array | None:
        """The model's best point, unless runs fail near it. It might then lie just past an edge."""
        if (atlas := self.atlas) is None:
            return None
        pooled, features = self.pooled, self.space.features
        point = self.elite.centre if self.elite else atlas.trusted.best(CAUTION)
        nearest = atlas.basins.distances(features(point[None])[0], features(pooled.points)).argmin()
        if not (len(atlas.failing.limits) or pooled.failed[nearest]):
            return point
        sound = pooled.points[pooled.failed == 0]
        return sound[atlas.trusted.expected(sound, CAUTION).argmax()] if len(sound) else None

    def model(self) -> dict[str, Any] | None:
        return self.atlas.plain["whole"].arrays() if self.atlas else None
