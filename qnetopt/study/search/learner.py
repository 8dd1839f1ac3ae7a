"""Wraps the optimizer of one search, and gives each of its steps a random generator of its own."""

import functools
import itertools
import logging
import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.seeds import Purpose, generator
from qnetopt.config.experiment import Experiment
from qnetopt.models.observations import Best
from qnetopt.optimizers.cycle import Cycle
from qnetopt.optimizers.interface import Progress, Proposal
from qnetopt.optimizers.predictor import Model
from qnetopt.space.branches import branches_of
from qnetopt.storage.earlier import Earlier
from qnetopt.storage.ledger import Closed
from qnetopt.study.search.blocks import cycle_in_blocks, progress_in_blocks

if TYPE_CHECKING:
    from qnetopt.analysis.gap import Finding
    from qnetopt.models.posterior import Posterior
    from qnetopt.optimizers.guide import Guide

MOST_BRANCHES = 8  # that get fresh runs


class Learner:
    """The optimizer as a search sees it. A live search and a replay tell it the same cycles."""

    def __init__(self, experiment: Experiment) -> None:
        method = experiment.method
        goal = experiment.goal
        self.seed = experiment.file.seed
        self.kind = method.kind
        self.block_runs = experiment.block_runs
        # One that chooses its own runs per point counts them in blocks.
        self.counted_runs = self.block_runs if method.optimizer.replicates else 1
        runs_per_point = math.ceil(experiment.file.runs_per_point / self.counted_runs)
        self.optimizer = method.optimizer.for_goal(method.options, goal, runs_per_point)
        # An optimizer that knows only scores cannot judge confidence or a front,
        # so its points are judged for it.
        self.judged = (goal.constrains_outputs or goal.several) and not self.optimizer.reads_goal
        self.seen = self.optimizer._seen
        self.told = 0  # cycles
        self.fitted = True
        self.outdated = 0  # cycles since the last fit whose memo was another version's
        self.goal = goal
        self.guides = list["Guide"]()
        self.earlier: Earlier | None = None

    def begin(self, earlier: Earlier | None) -> None:
        """Pass the guides and reused runs of earlier searches to the optimizer, only once."""
        if earlier is None or self.earlier:
            return
        self.earlier = earlier
        goal = self.goal
        if earlier.guides:
            from qnetopt.optimizers.guide import Guide

            smooth = not (goal.constrains_outputs or goal.several)
            self.guides = [Guide(goal.space, smooth, **stored) for stored in earlier.guides]
            self.optimizer._heed([guide for guide in self.guides if guide.model])
        if earlier.reused:
            self._tell(earlier.reused, generator(self.seed, Purpose.EARLIER, 0))
            self.fitted = False

    def leads(self, count: int) -> Array:
        """Return up to `count` of the guides' best points, taken in turns.

        Among more than two, one is the middle of the space, in case the guides mislead.
        """
        rng = generator(self.seed, Purpose.EARLIER, 1)
        space = self.goal.space
        turns = itertools.zip_longest(*(guide.leads(count, rng) for guide in self.guides))
        points = [point for turn in turns for point in turn if point is not None]
        if count > 2:
            middle = space.repair(np.full((1, space.size), 0.5), rng)
            points = points[: count - 1] + list(middle)
        else:
            points = points[:count]
        return np.array(list({point.tobytes(): point for point in points}.values()))

    def tell(self, closed: Closed) -> None:
        """Tell the optimizer a closed cycle, without its memo if that has another version."""
        self.begin(closed.earlier)
        optimizer = self.optimizer
        cycle = closed.cycle
        if not cycle.given and closed.memo_version != optimizer.memo_version:
            cycle = cycle.without_memo()
            self.outdated += 1
        self._tell(cycle, generator(self.seed, Purpose.TELL, closed.index))
        self.told = closed.index + 1
        self.fitted = False

    def fit(self, progress: Progress) -> dict[str, float]:
        """Fit the optimizer to what it has been told, and return its models' errors."""
        if self.outdated:
            logging.getLogger("qnetopt").warning(
                "Another version of %s began this search. This one goes on from its points and outputs "
                "alone, so the result can differ from an unbroken search's.",
                self.kind,
            )
        self.fitted = True
        self.outdated = 0
        progress = progress_in_blocks(progress, self.counted_runs)
        return self.optimizer.fit(progress, generator(self.seed, Purpose.FIT, self.told))

    def catch_up(self, progress: Progress) -> None:
        """Fit the optimizer if it has been told more than it has trained on, as after a resume."""
        if not self.fitted:
            self.fit(progress)

    def ask(self, progress: Progress, number: int) -> Proposal:
        """Return the optimizer's proposal with this number, with its runs counted singly."""
        if self.earlier:
            number += self.earlier.asked
        progress = progress_in_blocks(progress, self.counted_runs)
        proposal = self.optimizer.ask(progress, generator(self.seed, Purpose.ASK, number))
        return replace(proposal, runs=proposal.runs and proposal.runs * self.counted_runs)

    def best(self) -> Best | None:
        """Return the best point so far. Its objective is NaN if it is infeasible, and for a front."""
        return self.seen.best() if self.judged else self.optimizer.best()

    def recommend(self) -> Array | None:
        """Return the point that would win if the search ended now."""
        if self.judged:
            return self.seen.winners(1)[0]
        return self.optimizer.recommend(generator(self.seed, Purpose.RECOMMEND, self.told))

    def front(self, count: int) -> Array:
        """Return up to `count` points of the front."""
        if self.judged:
            return self.seen.winners(count)
        return self.optimizer.front(count, generator(self.seed, Purpose.RECOMMEND, self.told))

    def branches(self) -> Array:
        """Return the best point of each of the best branches."""
        points = self.seen.points[self.seen.ranking()]
        rng = generator(self.seed, Purpose.RECOMMEND, self.told + 2)
        branches = branches_of(self.goal.space, points)
        best = list(dict.fromkeys(branches.tolist()))[:MOST_BRANCHES]
        return np.array([self.optimizer._best_of(points[branches == branch], rng) for branch in best])

    def safer(self, point: Array, margins: Array, runs: int) -> Array | None:
        """Return another winner by the optimizer's models, once `runs` fresh runs gave these margins."""
        rng = generator(self.seed, Purpose.RECOMMEND, self.told + 1)
        return self.optimizer._safer(point, margins, math.ceil(runs / self.block_runs), rng)

    def findings(self, points: Array, within_branches: bool = False) -> list["Finding"]:
        """Return what the posterior says of each point's gap. An optimizer without one gets it made here."""
        from qnetopt.analysis.finding import finding_of
        from qnetopt.analysis.models import model_of

        rng = generator(self.seed, Purpose.GAP, self.told)
        made = functools.cache(lambda: [model_of(self.seen, self.seen.succeeded_rows, points[0])])

        def posteriors_at(point: Array) -> list["Posterior"]:
            return self.optimizer._posteriors(point, rng) or made()

        return [
            finding_of(self.seen, functools.partial(posteriors_at, point), point, rng, within_branches)
            for point in points
        ]

    def _tell(self, cycle: Cycle, rng: np.random.Generator) -> None:
        in_blocks = cycle_in_blocks(cycle, self.block_runs)
        assert in_blocks.outputs
        self.seen.at_effort(cycle.effort).add(cycle.points, in_blocks.outputs, cycle.seed_groups)
        self.optimizer.tell(in_blocks if self.optimizer.replicates else cycle, rng)

    def model(self) -> Model | None:
        """Return the optimizer's model, unless it is of scores, which mean nothing outside the search."""
        return None if self.judged else self.optimizer.model()
