"""This module defines the interface that every optimizer implements, whether built in or a plugin.

A search repeats a cycle: it calls `ask`, simulates the proposed points, and calls `tell` and `fit`. At the
end it calls `recommend`. Only `ask` must be overridden; `random.py` is the shortest example.

A point is a row of `space.size` numbers, as `Space.sample` returns them. `Space.decode` turns one into values
by parameter name. A run is one simulation of one point with one seed.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.settings import Settings
from qnetopt.goal import Goal
from qnetopt.models.observations import Best, Observations
from qnetopt.optimizers.cycle import Cycle
from qnetopt.optimizers.leaders import Leaders
from qnetopt.optimizers.predictor import Model
from qnetopt.space import Space

if TYPE_CHECKING:
    from qnetopt.models.posterior import Posterior

BATCH = 10  # the paper's l, and so the points that one cycle of a budget stands for
UNPLANNED = 120  # runs that are assumed while a budget in time has shown no pace


@dataclass(frozen=True)
class Progress:
    """This says where the search stands in its budget."""

    share: float  # the share of the budget that is spent, from 0 to 1; in cycle t of T it is t/T
    runs_left: int | None  # the runs left at full effort, if the budget limits them
    planned_runs: int | None  # all runs; an estimate with a time budget, and None before there is one
    counts_cycles: bool  # whether the budget limits the cycles
    # These are known only if the budget is time alone. Other budgets give the same result on any machine.
    workers: int  # how many runs are made at once; 1 unless the budget is time alone
    overhead_runs: int = 0  # the runs that would take as long as a cycle's other work
    seconds: float | None = None  # the whole budget
    # These are set only under `schedule: eager`, where the running points count as spent.
    wanted: int = 0  # the runs that would keep the workers busy until the next proposal
    running: Array = field(default_factory=lambda: np.zeros((0, 0)))  # points that are not yet told


@dataclass(frozen=True)
class Proposal:
    """A proposal holds the points to simulate in one cycle. One without points ends the search."""

    points: Array  # points × dimensions
    runs: int | None = None  # the runs of each point; by default `runs_per_point`
    luck: Array | None = None  # a number per point: points with equal numbers get the same seeds
    memo: dict[str, Any] = field(default_factory=dict)  # plain values and arrays; they return with the cycle
    whole: bool = False  # under `schedule: eager`, its points are told together, and with this memo
    effort: int | None = None  # for cheap runs, a position among `goal.effort.values`


class Optimizer:
    """An optimizer proposes points and is told their results. It always maximizes.

    Only `tell` may change what later calls depend on. A search resumes by telling a new optimizer every cycle
    again, then calling `fit` once. Whatever `ask` wants remembered goes into its proposal's memo. All
    randomness comes from the generators that are passed in as `rng`.
    """

    Options: ClassVar[type[Settings]] = Settings  # the optimizer's keys in the experiment file
    replicates: ClassVar[bool] = False  # whether it chooses the runs per point itself
    # An eager optimizer can be asked while points are running. They are then told as they end, each time
    # with the newest memo.
    eager: ClassVar[bool] = False
    _blind: ClassVar[bool] = False  # whether it asks for the same points whatever it is told
    reads_goal = False  # whether it goes by the goal and the outputs, and not by the cycle's scores
    goal: Goal  # the objectives and constraints; `for_goal` sets it after `__init__`
    _seen: Observations  # the search adds each cycle at full effort to it, just before `tell`
    # Raise the version when old memos would be misread. Cycles with others are told as `outdated`.
    memo_version: ClassVar[int] = 1

    def __init__(self, options: Any, space: Space, runs_per_point: int) -> None:
        """Start with nothing told. A subclass that overrides this calls it first.

        Args:
            options: The user's options, as an instance of `Options`.
            space: The parameters to tune, with their bounds and the constraints on them.
            runs_per_point: The runs that each point gets unless a proposal names another number.
        """
        self.options = options
        self.space = space
        self.runs_per_point = runs_per_point
        self.leaders = Leaders()
        self.troubles: list[str] = []  # where it could not follow its own method; the result warns of them

    @classmethod
    def check(cls, options: Any, space: Space) -> None:
        """Raise InputError if this search cannot be made. This is called when the experiment is loaded.

        Args:
            options: The user's options, as an instance of `Options`.
            space: The parameters to tune.
        """

    @classmethod
    def for_goal(cls, options: Any, goal: Goal, runs_per_point: int) -> "Optimizer":
        """Return a new optimizer that knows its goal. A search makes its optimizer this way.

        Args:
            options: The user's options, as an instance of `Options`.
            goal: The objectives and constraints, and the space of parameters.
            runs_per_point: The runs that each point gets unless a proposal names another number.
        """
        optimizer = cls(options, goal.space, runs_per_point)
        optimizer.goal = goal
        optimizer._seen = Observations(goal)
        return optimizer

    def _heed(self, guides: list[Callable[[Array], Array]]) -> None:
        """Take note of models of other data, before any cycle is told.

        Args:
            guides: Functions from points to an objective for each, which may be misleading.
        """

    def ask(self, progress: Progress, rng: np.random.Generator) -> Proposal:
        """Return the next cycle's points, without changing what later calls depend on.

        Args:
            progress: How much of the budget is spent, and how much is left.
            rng: The source of this call's random draws.

        Returns:
            A proposal with a row for each point. One without points ends the search.
        """
        raise NotImplementedError

    def tell(self, cycle: Cycle, rng: np.random.Generator) -> None:
        """Learn from a cycle that has ended. An override calls this too, so that `best` works.

        Args:
            cycle: The points with their scores and outputs, and the proposal's memo. If `cycle.given` is
                true, this optimizer did not ask for the points.
            rng: The source of this call's random draws.
        """
        self.leaders.add(cycle)

    def fit(self, progress: Progress, rng: np.random.Generator) -> dict[str, float]:
        """Train the optimizer's models, if it has any, on all that was told.

        Args:
            progress: How much of the budget is spent, and how much is left.
            rng: The source of this call's random draws.

        Returns:
            Each model's mean absolute error, by the model's name. It is empty if nothing was trained.
        """
        return {}

    def best(self) -> Best | None:
        """Return the best point so far and the objective expected of it, or None if there is none yet.

        This is called after every cycle. By default it is the point with the best mean score.
        """
        return self.leaders.best()

    def recommend(self, rng: np.random.Generator) -> Array | None:
        """Choose the winner at the end of the search. By default it is the point of `best`.

        Args:
            rng: The source of this call's random draws.

        Returns:
            One point, or None if there is none to recommend.
        """
        return best.point if (best := self.best()) else None

    def front(self, count: int, rng: np.random.Generator) -> Array:
        """Choose points on the front of several objectives. Only one that `reads_goal` is asked for this.

        Args:
            count: The most points to return.
            rng: The source of this call's random draws.

        Returns:
            A row for each point. If no point satisfies the constraints, it is the one that comes nearest.
        """
        raise NotImplementedError

    def _safer(self, point: Array, margins: Array, runs: int, rng: np.random.Generator) -> Array | None:
        """Look for another winner, in the light of what fresh runs showed of the constraints.

        Args:
            point: The present winner.
            margins: The constraints' margins that the fresh runs measured at `point`.
            runs: The number of those runs.
            rng: The source of this call's random draws.

        Returns:
            The new winner, or None if no model can find one.
        """
        return None

    def _posteriors(self, point: Array, rng: np.random.Generator) -> list["Posterior"]:
        """Return the optimizer's own posteriors that hold at a point, the finest first, if it has any.

        Args:
            point: The point at which they must hold.
            rng: The source of this call's random draws.
        """
        return []

    def _best_of(self, points: Array, rng: np.random.Generator) -> Array:
        """Return the best of some points that were tried.

        Args:
            points: A row for each point, with the one that measured best first.
            rng: The source of this call's random draws.
        """
        return points[0]

    def model(self) -> Model | None:
        """Return the model to store in model.pkl, or None if there is none.

        It is either a dict of arrays in a form that `predictor.py` describes, or a picklable function from
        the space and points to their objectives.
        """
        return None

    def dependence(self) -> Array | None:
        """Return the chance that each user depends on each dimension, or None if that was not learned.

        The shape is users × dimensions.
        """
        return None
