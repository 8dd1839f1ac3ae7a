"""The goal as the user states it. `bind` turns it into a function of the outputs' means."""

import copy
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError, Key, under
from qnetopt.goal.bound import BoundGoal, Objective
from qnetopt.goal.conditions import conditions_of, require_possible
from qnetopt.goal.constraints import Constraint, ResolvedConstraint, linear_forms
from qnetopt.goal.effort import Effort
from qnetopt.goal.formula import Formula
from qnetopt.goal.names import Columns, Names, settings_of
from qnetopt.goal.outputs import Outputs
from qnetopt.goal.scenarios import Scenarios, own_name
from qnetopt.goal.syntax import STATISTICS, Node, fault, names_in, parse_condition, parse_expression
from qnetopt.space import Axis, Curve, LinearConstraint, Space

DEFAULT = "sum(utility)"
SUMMED = re.compile(r"\bsum\s*\(\s*utility\s*\)")
NUMBERED_USER = re.compile(r"(user)?\d+")


@dataclass(frozen=True)
class Assumptions:
    """The assumptions that the user has declared of the simulator. They change only how runs are judged."""

    ignore_undefined: bool = False  # a figure is meant over the runs that define it
    deterministic: bool = False  # the seed is meant to change nothing


class Goal:
    """The objective or objectives, and the constraints. Its `space` keeps those on inputs."""

    def __init__(
        self,
        axes: Sequence[Axis],
        constraints: Sequence[Constraint] = (),
        direction: str = "maximize",
        objective: str | None = None,
        objectives: Sequence[Objective] | Literal["users"] | None = None,
        settings: dict[str, Any] | None = None,
        effort: Effort | None = None,
        quantities: Mapping[str, str] | None = None,
        scenarios: Scenarios | None = None,
        only_measures: bool = False,
    ) -> None:
        """Resolve the goal's names, and raise InputError for any fault that shows without outputs.

        `settings` are the simulator's fixed values that expressions may name, and `quantities` are the user's
        named expressions. A goal that `only_measures` has named no objective.
        """
        self.assumptions = Assumptions()
        self.unit = ""  # of the objective, where the simulator knows it
        self.written_constraints = list(constraints)
        self.direction = direction
        self.sign = 1.0 if direction == "maximize" else -1.0
        self.objectives = objectives
        self.several = objectives is not None
        self.objective = _unless_default(objective)
        if scenarios and not (self.objective or self.several or only_measures):
            self.objective = DEFAULT  # over scenarios it needs a formula, like any other objective
        self.settings = settings or {}
        self.effort = effort
        self.quantities = dict(quantities or {})
        self.scenarios = scenarios
        self.only_measures = only_measures
        self._scenario_numbers: Sequence[int | None] = range(len(scenarios.weights)) if scenarios else [None]
        self._cheap: dict[int, Goal] = {}  # what `at_effort` has returned
        self._bound: dict[Any, BoundGoal] = {}  # what `bind` has returned

        # Names are resolved in the bare space of the axes. The constraints on inputs then narrow it.
        self.space = Space(axes)
        names = Names(self.space, self.settings, quantities=self.quantities)
        self._quantity_formulas(names)  # only to refuse a faulty one
        conditions = conditions_of(names)
        self._activity = names.activity
        views = self._views(None)
        self.constraints, on_inputs = self._resolve_constraints(views)
        self.space = Space(axes, on_inputs, conditions)

        self.constrains_outputs = any(
            not (constraint.exact or constraint.written.penalty) for constraint in self.constraints
        )
        # A plain goal is the sum of the utilities, with no constraint that reads an output.
        self.plain = not (self.objective or self.several or only_measures) and all(
            constraint.exact for constraint in self.constraints
        )
        # In these formulas the outputs are still unknown: `bind` finds their columns.
        margins = [margin.formula for constraint in self.constraints for margin in constraint.margins]
        self.formulas = margins + self._formulas(views, self.targets([]))
        self.output_names = _unknown_names(self.formulas)

    def _resolve_constraints(
        self, views: list[Names]
    ) -> tuple[list[ResolvedConstraint], list[LinearConstraint | Curve]]:
        """Return the written constraints with their names resolved, and what the space must keep itself."""
        resolved = []
        on_inputs: list[LinearConstraint | Curve] = [*self.space.count_constraints()]
        for i, written in enumerate(self.written_constraints):
            with under("constraints", i):
                constraint = self._linear_constraint(written) or _in_each(written, views)
                resolved.append(constraint)
                on_inputs += constraint.on_inputs(self.space)
                if written.penalty and self.several:
                    raise InputError("needs a single objective. Remove it, for a hard constraint.", "penalty")
        return resolved, on_inputs

    @property
    def round_runs(self) -> int:
        """Return the runs that make one row of outputs: one in each scenario."""
        return len(self.scenarios.weights) if self.scenarios else 1

    @cached_property
    def used_quantities(self) -> dict[str, str]:
        """Return the quantities on which the search depends. The others are only reported."""
        texts = [*self._own_texts(), *(axis.when or "" for axis in self.space.axes.values())]
        used: dict[str, str] = {}
        while texts:
            for name in names_in(texts.pop()) & self.quantities.keys() - used.keys():
                used[name] = self.quantities[name]
                texts.append(used[name])
        return dict(sorted(used.items()))

    def quantile_levels(self, reported: bool = False) -> list[float]:
        """Return the levels of the quantiles that it needs, or of all that are `reported`."""
        nodes = self._statistic_nodes(self.quantities if reported else self.used_quantities)
        return [node.parts[1].value for node in nodes if node.kind == "quantile"]

    @cached_property
    def sums_utilities(self) -> bool:
        """Return whether every run must define all utilities, as the sum of some would be biased."""
        texts = [*(target.text for target in self.targets([])), *self.used_quantities.values()]
        return not self.only_measures and any(map(SUMMED.search, texts))

    def has_users(self, users: Sequence[str], metrics: Sequence[str]) -> bool:
        """Return whether the utilities are users', and not just outputs such as a rate and a fidelity."""
        if self.scenarios:
            return False
        as_users = self.sums_utilities or self.objectives == "users" or "utility" in self.output_names
        with_metrics = {name.partition(".")[2] for name in metrics} & set(users)
        return as_users or bool(with_metrics) or all(map(NUMBERED_USER.fullmatch, users))

    def labels(self, users: Sequence[str]) -> list[str]:
        """Return the objectives' columns in a table."""
        if not self.several:
            return ["objective"]
        return [f"objective[{i}]" for i in range(len(self.targets(users)))]

    def figures(self, users: Sequence[str]) -> list[str]:
        """Return the columns of the objectives, their errors, and the margins."""
        margins = [
            f"margin[{i}]"
            for i, constraint in enumerate(self.constraints)
            if not (constraint.exact or constraint.written.penalty)
        ]
        return [column for label in self.labels(users) for column in (label, f"{label}_sem")] + margins

    def at_effort(self, level: int | None) -> "Goal":
        """Return the goal for cheap runs, as in `pairs / shots`. Constraints on inputs stay as they are."""
        if level is None or not self.effort:
            return self
        if level not in self._cheap:
            goal = self._cheap[level] = self._copy()
            changed = {self.effort.setting: self.effort.value(level)}
            goal.settings = self.settings | settings_of(changed, self.settings)
        return self._cheap[level]

    def in_scenario(self, scenario: int) -> "Goal":
        """Return the goal in one scenario alone. It still reads the outputs of whole rounds."""
        goal = self._copy()
        goal._scenario_numbers = [scenario]
        views = goal._views(None)
        goal.constraints = [
            goal._linear_constraint(one) or _in_each(one, views) for one in self.written_constraints
        ]
        return goal

    def require_possible(self) -> None:
        """Refuse what a file must not ask for, though a search that was stored need not be checked again."""
        self.space.require_room()
        if self.space.conditions:
            views = self._views(None)
            formulas = self._formulas(views, self.targets([]))
            keys = [("objectives", i) if self.several else ("objective",) for i in range(len(formulas))]
            require_possible(self.space, views[0], list(zip(keys, formulas, strict=True)))

    def to_json(self) -> dict[str, Any]:
        """Return `space` and `goal`, as a journal's header has them."""
        several: Any = self.objectives
        if not isinstance(several, str | None):
            several = [objective.model_dump() for objective in several]
        goal = {
            "direction": self.direction,
            "objective": self.objective,
            "objectives": several,
            "settings": self.settings,
        }
        optional = {
            "effort": self.effort and asdict(self.effort),
            "quantities": self.used_quantities,
            "scenarios": self.scenarios and asdict(self.scenarios),
            "only_measures": self.only_measures,
        }
        goal |= {key: value for key, value in optional.items() if value}
        constraints = [written.model_dump() for written in self.written_constraints]
        return {"space": self.space.to_json() | {"constraints": constraints}, "goal": goal}

    @classmethod
    def from_json(cls, space: dict[str, Any], goal: dict[str, Any]) -> "Goal":
        """Return the goal that `to_json` described."""
        keys = dict(goal)
        if isinstance(goal.get("objectives"), list):
            keys["objectives"] = [Objective(**one) for one in goal["objectives"]]
        if goal.get("effort"):
            keys["effort"] = Effort(**goal["effort"])
        if goal.get("scenarios"):
            keys["scenarios"] = Scenarios(**goal["scenarios"])
        axes = [Axis(**axis) for axis in space["axes"]]
        return cls(axes, [Constraint(**constraint) for constraint in space["constraints"]], **keys)

    def with_statistics(self, points: Array, outputs: Outputs) -> Outputs:
        """Return the outputs of these points, with a column for each chance and quantile that it needs."""
        if not self.has_statistics or outputs.failed.all():
            return outputs
        return self.bind(outputs.users, outputs.metrics).with_statistics(self.space.numbers(points), outputs)

    def bind(self, users: Sequence[str], metrics: Sequence[str], with_quantities: bool = False) -> BoundGoal:
        """Return the goal for these outputs, or raise InputError for a name that they leave unclear.

        If it is to be `with_quantities`, they are those of its first scenario.
        """
        columns: Columns = (tuple(users), tuple(metrics))
        if (columns, with_quantities) not in self._bound:
            self._bound[columns, with_quantities] = self._newly_bound(columns, with_quantities)
        return self._bound[columns, with_quantities]

    def _newly_bound(self, columns: Columns, with_quantities: bool) -> BoundGoal:
        views = self._views(columns)
        self._quantity_formulas(self._views(columns)[0])  # so that a fault in one is shown at its own key
        constraints = []
        for i, written in enumerate(self.written_constraints):
            with under("constraints", i):
                if not self._linear_constraint(written):
                    constraints.append(_in_each(written, views).on_outputs())
        constraints = [constraint for constraint in constraints if constraint.margins]
        users = [name for user in columns[0] if (name := own_name(user, views[0].scenario))]
        is_a_sum = len(users) == 1 or bool(users and all(map(NUMBERED_USER.fullmatch, users)))
        has_objective = is_a_sum or not self.only_measures
        targets = self.targets(users)
        if not has_objective:
            formulas = [_sum_of([column for names in views for column in names.own_columns])]
        elif self.objective or isinstance(self.objectives, list) or self.scenarios:
            formulas = self._formulas(views, targets, DEFAULT)
        else:
            formulas = self._of_utilities(len(users))
        quantities = self._quantity_formulas(views[0]) if with_quantities else {}
        return BoundGoal(
            targets,
            formulas,
            constraints=[constraint for constraint in constraints if not constraint.written.penalty],
            soft=[constraint for constraint in constraints if constraint.written.penalty],
            statistics=views[0].statistics,
            output_names=views[0].output_names,
            quantities=quantities,
            has_objective=has_objective,
        )

    def _views(self, columns: Columns | None, parameters_only: bool = False) -> list[Names]:
        """Return what the names stand for, in each scenario.

        With `parameters_only`, no name stands for a setting or a quantity.
        """
        views: list[Names] = []
        for scenario in self._scenario_numbers:
            own = self.scenarios.settings[scenario] if self.scenarios and scenario is not None else {}
            settings = {} if parameters_only else self.settings | own
            quantities = {} if parameters_only else self.quantities
            views.append(Names(self.space, settings, columns, self._activity, quantities, scenario))
            views[-1].output_names = views[0].output_names
            views[-1].statistics = views[0].statistics
        return views

    def _linear_constraint(self, written: Constraint) -> ResolvedConstraint | None:
        """Return a linear constraint on parameters alone. Its names mean those, whatever else has them."""
        constraint = _in_each(written, self._views(None, parameters_only=True))
        if not constraint.exact:
            return None
        with np.errstate(all="ignore"):
            forms = [linear_forms(margin.formula, self.space.size) for margin in constraint.margins]
        return None if any(form is None for form in forms) else constraint

    def targets(self, users: Sequence[str]) -> list[Objective]:
        """Return the objectives, with the default written out."""
        if isinstance(self.objectives, list):
            return self.objectives
        texts = [f"utility.{user}" for user in users] if self.several else [self.objective or DEFAULT]
        return [Objective.model_validate({self.direction: text}) for text in texts]

    def _of_utilities(self, users: int) -> list[Formula]:
        """Return the default objective, or one for each user."""
        if self.several and users < 2:
            problem = f"needs two users or more, but the simulator returns {users}."
            raise InputError(f"{problem} Name objectives by its metrics.", "objectives")
        if not users:
            problem = "needs utilities, but the simulator returns 0."
            raise InputError(f"{problem} Name objective by its metrics.", "objective")
        if self.several:
            return [Formula("output", np.array([user])) for user in range(users)]
        return [_sum_of(list(range(users)))]

    def _formulas(self, views: list[Names], targets: list[Objective], default: str = "") -> list[Formula]:
        """Return the formulas of the objectives that the user wrote, or else that of the `default`."""
        if not (self.objective or isinstance(self.objectives, list) or default):
            return []
        found = []
        for i, target in enumerate(targets):
            way = "minimize" if target.minimize else "maximize"
            key: Key = ("objectives", i, way) if self.several else ("objective",)
            with under(*key):
                each = [Formula.of(parse_expression(target.text), names, target.text) for names in views]
                if each[0].size > 1:
                    problem = f"is a vector of {each[0].size}. Take its sum, mean or min, or one element"
                    raise fault(target.text, 0, problem)
            found.append(self._combined(each, target.sign))
        return found

    def _combined(self, each: list[Formula], sign: float) -> Formula:
        """Return an objective over all scenarios, from its formula in each."""
        if len(each) == 1 or not self.scenarios:
            return each[0]
        if self.scenarios.objective == "worst":
            return Formula("min" if sign > 0 else "max", None, tuple(each))
        # The `max` of one value keeps a model from joining the scenarios into one term.
        apart = [Formula("max", None, (formula,)) for formula in each]
        return Formula("sum", None, tuple(map(Formula.times, apart, self.scenarios.weights)))

    def _quantity_formulas(self, names: Names) -> dict[str, Formula]:
        """Return each quantity's formula. An element of a vector has a dotted name, as a metric's has."""
        found = {}
        for name in self.quantities:
            with under("quantities", name):
                formula = Formula.of(Node("name", 0, (name, None)), names, name)
            if formula.size == 1:
                found[name] = formula
            for element, label in enumerate(formula.labels(names)):
                found[f"{name}.{label}"] = Formula("element", element, (formula,))
        return found

    def _own_texts(self) -> list[str]:
        targets = self.targets([]) if self.objective or isinstance(self.objectives, list) else []
        return [*(target.text for target in targets), *(written.rule for written in self.written_constraints)]

    @cached_property
    def has_statistics(self) -> bool:
        """Return whether it needs a chance or a quantile."""
        return any(self._statistic_nodes(self.used_quantities))

    def _statistic_nodes(self, quantities: Mapping[str, str]) -> Iterator[Node]:
        nodes = [parse_condition(text) for text in [*self._own_texts(), *quantities.values()]]
        while nodes:
            node = nodes.pop()
            nodes += node.parts
            if node.kind in STATISTICS:
                yield node

    def _copy(self) -> "Goal":
        goal = copy.copy(self)
        goal._bound = {}
        return goal


def _unless_default(objective: str | None) -> str | None:
    """Return the objective's text, or None if it only spells out the default."""
    if objective is None or objective.replace(" ", "") == DEFAULT:
        return None
    return objective


def _unknown_names(formulas: list[Formula]) -> list[str]:
    """Return the names in these formulas that must be outputs, each once and in order."""
    names = [leaf.value for formula in formulas for leaf in formula.leaves("unknown")]
    return list(dict.fromkeys(names))


def _in_each(written: Constraint, views: list[Names]) -> ResolvedConstraint:
    """Return a constraint that holds in each scenario. A margin that is the same in all stands once."""
    first = ResolvedConstraint.of(written, views[0])
    if len(views) == 1:
        return first
    margins = [margin for names in views for margin in ResolvedConstraint.of(written, names).margins]
    distinct = {repr(margin.formula.plain()): margin for margin in margins}
    if written.penalty and len(distinct) > len(first.margins):
        raise InputError(
            "cannot differ between scenarios. Remove it, or put it into the objective.", "penalty"
        )
    return ResolvedConstraint(written, tuple(distinct.values()))


def _sum_of(columns: list[int]) -> Formula:
    return Formula("sum", None, (Formula("output", np.array(columns), (), len(columns)),))
