"""This module validates a document, and builds the experiment from it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from qnetopt.common import limits
from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError, under
from qnetopt.common.registry import Registry
from qnetopt.common.settings import Settings, absolute, complaint
from qnetopt.config.document import Document
from qnetopt.config.effort import axis_of, with_setting
from qnetopt.config.points import values_of
from qnetopt.config.references import references_of
from qnetopt.config.run_counts import block_runs, require_enough_runs, require_final_runs, with_enough_runs
from qnetopt.config.scenarios import require_same_in_all, spread_over
from qnetopt.config.schema import Budget, EarlierData, ExperimentFile
from qnetopt.config.tuning import bind, with_condition
from qnetopt.goal import Goal
from qnetopt.goal.goal import Assumptions
from qnetopt.goal.names import settings_of
from qnetopt.goal.syntax import names_in
from qnetopt.optimizers import OPTIMIZERS, Optimizer
from qnetopt.simulators import SIMULATORS, Simulator
from qnetopt.simulators.external.interpreter import running_elsewhere
from qnetopt.simulators.external.user import UserSimulator, max_seed_of, require_enough_seeds
from qnetopt.space import Axis, Space

BRANCH_POINTS = 200  # at which the branches are looked for


@dataclass(frozen=True)
class Method:
    """A method is an optimizer's class with its options."""

    kind: str
    optimizer: type[Optimizer]
    options: Settings

    @classmethod
    def of(cls, given: Any, space: Space) -> "Method":
        """Return the method that the key `optimizer` names, or raise InputError if it cannot search here."""
        kind, optimizer, options = by_kind(given, OPTIMIZERS)
        method = cls(kind, optimizer, optimizer.Options.parse(options))
        optimizer.check(method.options, space)
        return method


@dataclass(frozen=True, repr=False, eq=False)
class Experiment:
    """A validated experiment is what `qnetopt.load` returns. All attributes but `name` are private."""

    name: str
    document: Document
    file: ExperimentFile
    kind: str
    simulator: Simulator
    final: tuple[str, Simulator] | None  # the kind and simulator of the final runs, where they differ
    space: Space
    goal: Goal
    method: Method
    start_from: Array
    references: dict[str, float]
    scenarios: dict[str, list[Simulator]]  # by the keys of `simulators`: that simulator in each scenario

    def __repr__(self) -> str:
        return f"<Experiment {self.name}: {self.kind}, {self.space.size} values to tune>"

    @classmethod
    def of(cls, document: Document, implied: bool = True) -> "Experiment":
        """Return the experiment that a document describes, or raise InputError at the key that is wrong.

        With `implied`, parameters get the conditions that the simulator knows of.
        """
        with document.locating(), running_elsewhere(bool(document.data.get("cluster"))):
            file = _at_full_effort(ExperimentFile.parse(document.data, document.base))
            in_scenarios = _in_each_scenario(file)
            file, *later_scenarios = in_scenarios

            # The simulator and its parameters come first, since the goal's expressions name them.
            with under("simulator"):
                kind, simulator = _simulator(file.simulator, document)
            axes = [bind(name, given, simulator, kind) for name, given in file.parameters.items()]
            tuned = _ever_active(axes, simulator)
            _check(simulator, tuned, "simulator")
            simulators = [simulator]
            for number, scenario in enumerate(later_scenarios, 1):
                simulators.append(_of_scenario(scenario, number, tuned, document))
            if implied:
                axes = [with_condition(axis, simulator.condition_of(axis.name, tuned)) for axis in axes]
            one_each = Space(axes)  # as one scenario's simulator sees the parameters

            # The goal holds the space that is searched.
            goal = goal_of(file, _spread(file, axes), simulators)
            file = with_enough_runs(file, goal)
            goal.require_possible()
            _check_effort(simulator, goal, one_each)
            _check_branches(simulator, goal.space, one_each)

            # The search and its final runs must suit that space.
            with under("optimizer"):
                method = Method.of(file.optimizer, goal.space)
            starts = _starts(file, goal.space, simulator, document)
            finals = _finals(in_scenarios, kind, one_each, document)
            final = finals[0] if finals else None
            _check_seeds_and_outputs(simulator, file, goal)
            if final:
                _check_seeds_and_outputs(final[1], file, goal)

            scenarios = {}
            if file.scenarios:
                scenarios = {"simulator": simulators, "final_simulator": [one for _, one in finals]}
            return cls(
                name=file.name or (document.path.stem if document.path else "experiment"),
                document=document,
                file=file,
                kind=kind,
                simulator=simulator,
                final=final,
                space=goal.space,
                goal=goal,
                method=method,
                start_from=starts,
                references=references_of(file.references, simulator, goal.space),
                scenarios=scenarios,
            )

    def override(self, values: Mapping[str, Any], flag: str = "") -> "Experiment":
        """Return the experiment with these values at their dotted keys. Errors name `flag`."""
        return Experiment.of(self.document.override(values, flag)) if values else self

    @property
    def simulators(self) -> dict[str, Simulator]:
        """Return the simulators by their keys in the file. The last makes the final runs."""
        return {"simulator": self.simulator} | ({"final_simulator": self.final[1]} if self.final else {})

    @property
    def max_seed(self) -> int | None:
        """Return the largest seed that all its simulators take, if any has a limit."""
        return max_seed_of(self.simulators.values())

    @property
    def learn_from(self) -> list[EarlierData]:
        """Return the entries of `learn_from`, with absolute paths.

        A path starts at the experiment file's folder, or else at the working folder, where `results` is.
        """
        found = []
        for given in self.file.learn_from:
            places = [absolute(given.path, base) for base in (self.document.base, Path.cwd())]
            path = next(filter(Path.exists, places), places[0])
            found.append(given.model_copy(update={"path": str(path)}))
        return found

    @property
    def eager(self) -> bool:
        """Return whether a free worker gets its next point at once, without waiting for a cycle's end."""
        budget = self.file.budget
        by_default = (
            budget is not None and budget.runs is None and budget.cycles is None and budget.time is not None
        )
        wanted = self.file.schedule == "eager" if self.file.schedule else by_default
        return wanted and self.method.optimizer.eager

    def require_search(self) -> Budget:
        """Return the budget, or refuse what is enough for `evaluate` but not for a search."""
        with self.document.locating():
            if not self.space.size:
                remedy = "Name something to tune" + (", or remove the budget." if self.file.budget else ".")
                raise InputError(f"is missing. {remedy}", "parameters")
            if (budget := self.file.budget) is None:
                raise InputError("is missing. Add one, such as budget: {runs: 2000}.", "budget")
            if budget.gap is not None and self.goal.several:
                raise InputError(
                    "needs a single objective, since a front has no gap. Use runs.", "budget", "gap"
                )
            if budget.gap_alone and self.space.size > limits.GAP_VALUES:
                constraint = (
                    f"cannot be told for over {limits.GAP_VALUES} values, and there are {self.space.size}"
                )
                raise InputError(f"{constraint}. Use runs or time.", "budget", "gap")
            least_points = 0 if self.method.optimizer.replicates else 1
            first_points = max(len(self.start_from), least_points)
            require_enough_runs(self.file, self.goal, first_points)
            return budget

    @property
    def has_search(self) -> bool:
        """Return whether the experiment asks for a search, and not only for runs at its settings."""
        return bool(self.space.size or self.file.budget)

    def for_running(self) -> "Experiment":
        """Return the experiment as `run` takes it, or refuse it.

        Without a search, it need not name an objective.
        """
        if self.has_search:
            self.require_search()
            return self
        with self.document.locating():
            require_final_runs(self.goal, self.file.final_runs, "final_runs")
            for key in ("objectives", "final_simulator", "learn_from"):
                if getattr(self.file, key):
                    raise InputError("has no use without a search. Remove it, or add parameters.", key)
            if self.file.objective or not self.simulator.any_parameter:
                return self
            simulators = self.scenarios.get("simulator", [self.simulator])
            return replace(self, goal=goal_of(self.file, [], simulators, only_measures=True))

    @property
    def block_runs(self) -> int:
        """Return the runs that a search takes as one, which is 1 unless the goal has a quantile."""
        return block_runs(self.file, self.goal)


def goal_of(
    file: ExperimentFile, axes: list[Axis], simulators: list[Simulator], only_measures: bool = False
) -> Goal:
    """Return the file's goal. `simulators` has one for each scenario, or else the only one."""
    simulator = simulators[0]
    _check_objectives(file)
    tuned = {axis.name: axis for axis in axes}
    default = (
        simulator.objective_among(simulators, tuned) if file.scenarios else simulator.objective_for(tuned)
    )
    objective = None if file.objectives else file.objective or default
    texts = [
        objective or "",
        *(axis.when or "" for axis in axes),
        *(constraint.rule for constraint in file.constraints),
    ]
    if isinstance(file.objectives, list):
        texts += [target.text for target in file.objectives]
    named = {name for text in [*texts, *file.quantities.values()] for name in names_in(text)}
    in_each = [settings_of(one.values(), named) for one in simulators]
    settings = in_each[0]
    with under("effort"):
        effort = file.effort.effort(type(simulator), settings) if file.effort else None
    goal = Goal(
        axes,
        file.constraints,
        file.direction,
        objective,
        file.objectives,
        settings,
        effort,
        file.quantities,
        file.scenarios.for_goal(in_each) if file.scenarios else None,
        only_measures,
    )
    goal.unit = simulator.unit_of(objective) if objective else ""
    goal.assumptions = Assumptions(
        ignore_undefined=simulator.undefined == "ignore",
        deterministic=isinstance(simulator, UserSimulator) and bool(simulator.deterministic),
    )
    return goal


def _check_objectives(file: ExperimentFile) -> None:
    """Raise InputError if `objectives` does not fit the file's other keys."""
    if file.scenarios and file.objectives == "users":
        raise InputError(
            "must be a list beside scenarios, such as [{maximize: a}, {maximize: b}].", "objectives"
        )
    if file.objectives and file.objective:
        raise InputError("cannot stand beside objectives. Remove one of the two.", "objective")
    if isinstance(file.objectives, list) and file.direction != "maximize":
        raise InputError(
            "has no use with a list of objectives, where each has its own. Remove it.", "direction"
        )


def _starts(file: ExperimentFile, space: Space, simulator: Simulator, document: Document) -> Array:
    """Return the points of `start_from`, a row each."""
    starts = np.zeros((len(file.start_from), space.size))
    for i, point in enumerate(file.start_from):
        with under("start_from", i):
            starts[i] = space.encode(values_of(point, space, simulator, document.base))
    return starts


def _at_full_effort(file: ExperimentFile) -> ExperimentFile:
    """Return the file with the effort's setting at the value at which the question is asked."""
    if not (effort := file.effort):
        return file
    with under("simulator"):
        kind, simulator, section = by_kind(file.simulator, SIMULATORS)
    with under("effort"):
        if effort.setting in file.parameters:
            raise InputError(f"is {effort.setting}, which is a parameter. Remove one of the two.", "setting")
        section = with_setting(section, simulator, effort.setting, effort.full(simulator))
    return file.model_copy(update={"simulator": {"kind": kind} | section})


def _in_each_scenario(file: ExperimentFile) -> list[ExperimentFile]:
    """Return the file with each scenario's settings in its simulator, or else the file alone."""
    if not (scenarios := file.scenarios):
        return [file]
    with under("simulator"):
        kind, simulator, section = by_kind(file.simulator, SIMULATORS)
    taken = dict.fromkeys(file.parameters, "a parameter")
    if file.effort:
        taken[file.effort.setting] = "the effort"
    with under("scenarios"):
        scenarios.check(simulator, taken)
    varying = [*scenarios.settings, *(name for name, given in file.parameters.items() if given.per_scenario)]
    for name, given in file.parameters.items():
        with under("parameters", name, "when"):
            require_same_in_all(given.when or "", varying)
    for label, text in file.references.items():
        with under("references", label):
            require_same_in_all(str(text), varying)
    sections = [scenarios.section(section, simulator, i) for i in range(scenarios.count)]
    return [file.model_copy(update={"simulator": {"kind": kind} | own}) for own in sections]


def _of_scenario(
    file: ExperimentFile, number: int, tuned: Mapping[str, Axis], document: Document
) -> Simulator:
    """Return the simulator of a later scenario. A fault in it is shown at that scenario's value."""
    assert file.scenarios
    try:
        simulator = _simulator(file.simulator, document)[1]
        simulator.check(tuned)
    except InputError as error:
        if error.key and error.key[0] in file.scenarios.settings:
            error.key = ("scenarios", "settings", error.key[0], number, *error.key[1:])
        else:
            error.key = ("simulator", *error.key)
            error.message += f" That is so in scenario {number}."
        raise
    return simulator


def _spread(file: ExperimentFile, axes: list[Axis]) -> list[Axis]:
    """Return the parameters, with an element for each scenario where they ask for that."""
    spread = []
    for axis in axes:
        with under("parameters", axis.name):
            spread.append(
                spread_over(file.scenarios, axis) if file.parameters[axis.name].per_scenario else axis
            )
    return spread


def by_kind(given: Any, registry: Registry[Any]) -> tuple[str, Any, dict[str, Any]]:
    """Return the kind, its class in the registry and its other keys, from a name or a mapping."""
    if isinstance(given, str):
        return given.strip().lower(), registry.get(given.strip().lower()), {}
    if not isinstance(given, dict) or not isinstance(given.get("kind"), str):
        raise InputError(complaint(given, f"must have a kind: {', '.join(registry.names())}"))
    with under("kind"):
        kind, found, _ = by_kind(given["kind"], registry)
    return kind, found, {key: value for key, value in given.items() if key != "kind"}


def _simulator(given: Any, document: Document) -> tuple[str, Simulator]:
    kind, found, settings = by_kind(given, SIMULATORS)
    return kind, found.parse(settings, document.base)


def _check(simulator: Simulator, tuned: Mapping[str, Axis], section: str) -> None:
    """Let the simulator check its settings. A fault in a tuned one is shown at its parameter."""
    try:
        with under(section):
            simulator.check(tuned)
    except InputError as error:
        if not error.place and len(error.key) > 1 and error.key[1] in tuned:
            error.key = ("parameters", *error.key[1:])
        raise


def _ever_active(axes: list[Axis], simulator: Simulator) -> dict[str, Axis]:
    """Return the parameters by name, without those that the settings switch off, as a sweep's may."""
    if not any(axis.when for axis in axes):
        return Space(axes).axes
    named = {name for axis in axes for name in names_in(axis.when or "")}
    space = Goal(axes, settings=settings_of(simulator.values(), named)).space
    active = space.active(space.sample(BRANCH_POINTS, np.random.default_rng(0)))
    return {
        name: axis
        for name, axis in space.axes.items()
        if active[:, space.dimensions_of[name]].any() or names_in(axis.when or "") & {*space.axes}
    }


def _check_branches(simulator: Simulator, space: Space, one_each: Space) -> None:
    """Raise InputError unless a built-in simulator can do without each branch's inactive parameters."""
    if not space.conditions or simulator.any_parameter:
        return
    points = space.sample(BRANCH_POINTS, np.random.default_rng(0))
    active = space.active(points)
    for pattern in np.unique(active, axis=0):
        here = points[(active == pattern).all(axis=1)]
        tuned = {}
        for name, axis in one_each.axes.items():
            dimensions = space.dimensions_of[name]
            if pattern[dimensions[0]]:
                choices = axis.choices and [axis.value(i) for i in np.unique(here[:, dimensions])]
                tuned[name] = replace(axis, choices=choices, high=len(choices) - 1) if choices else axis
        with under("simulator"):
            simulator.check(tuned)


def _check_effort(simulator: Simulator, goal: Goal, one_each: Space) -> None:
    """Raise InputError if the effort's setting cannot vary from run to run."""
    if not (effort := goal.effort):
        return
    if any(effort.setting in names_in(axis.when or "") for axis in goal.space.axes.values()):
        raise InputError(
            f"is {effort.setting}, on which a parameter's when depends. Take it out there.",
            "effort",
            "setting",
        )
    with under("effort"):
        simulator.check(one_each.axes | {effort.setting: axis_of(effort.setting, effort.values)})


def _check_seeds_and_outputs(simulator: Simulator, file: ExperimentFile, goal: Goal) -> None:
    """Raise InputError if a simulator takes too few seeds, or declares outputs that do not suit the goal."""
    require_enough_seeds(simulator, file.final_runs)
    if not file.scenarios and (columns := simulator.outputs()):
        goal.bind(*columns)


def _finals(
    in_scenarios: list[ExperimentFile], kind: str, space: Space, document: Document
) -> list[tuple[str, Simulator]]:
    """Return the kind and the simulator of each scenario's final runs, if the file names another."""
    finals = [_final(file, kind, space, document) for file in in_scenarios]
    return [final for final in finals if final]


def _final(file: ExperimentFile, kind: str, space: Space, document: Document) -> tuple[str, Simulator] | None:
    """Return the kind and the simulator of the final runs, or None if the file names no other."""
    if not (changes := file.final_simulator):
        return None
    given = changes
    if str(changes.get("kind", kind)).lower() == kind:
        searched = file.simulator if isinstance(file.simulator, dict) else {"kind": kind}
        given = {key: value for key, value in (searched | changes).items() if value is not None}
        if all(isinstance(source.get("settings"), dict) for source in (searched, changes)):
            given["settings"] = searched["settings"] | changes["settings"]
    with under("final_simulator"):
        final_kind, simulator = _simulator(given, document)
        for name in space.axes:
            if name in ((changes.get("settings") or {}) if simulator.any_parameter else changes):
                raise InputError(f"sets {name}, which is a parameter. Remove one of the two.")
    if not simulator.any_parameter:
        for name, axis in space.axes.items():
            final_axis = bind(name, file.parameters[name], simulator, final_kind)
            if len(final_axis.group_of) != len(axis.group_of):
                raise InputError(f"changes the length of the parameter {name}. Keep it.", "final_simulator")
    _check(simulator, _ever_active([*space.axes.values()], simulator), "final_simulator")
    return final_kind, simulator
