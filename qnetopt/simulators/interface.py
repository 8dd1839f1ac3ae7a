"""The interface that every simulator implements.

To add a simulator, subclass `Simulator`, declare its settings as fields, mark those that a search may vary
with `Tunable`, and write `simulate`. Subclass `Kernel` instead to run many points in one call.

A setting is a field of the simulator. A parameter is a setting that the search varies, and a point gives each
parameter a value. A run is one simulation, at one point and with one seed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.digests import digest
from qnetopt.common.errors import InputError, under
from qnetopt.common.settings import Settings
from qnetopt.simulators.tunable import Tunable
from qnetopt.space import Axis
from qnetopt.space.parameters import elements_of

Columns = Mapping[str, Array]  # for each parameter, an array of runs × elements


@dataclass
class Runs:
    """The results that a simulator returns, with one row for each seed."""

    users: Sequence[str]  # the names of the users, one for each column of `utilities`
    utilities: Array  # runs × users
    metrics: Mapping[str, Array] = field(default_factory=dict)  # a value per run; NaN where there is none


@dataclass(frozen=True)
class Foreign:
    """A description of code that runs in a child process, and of how that child is started and reused."""

    load: dict[str, Any]  # the worker script's first message, which says what to load
    interpreter: str | None = None  # the Python that runs the child, if not this one
    folder: Path | None = None  # the child's working directory
    needs: dict[str, str] = field(default_factory=dict)  # per module, what to say if it is missing
    private: bool = False  # each child works in a copy of `folder`
    fresh: bool = False  # a child makes one run only
    spoils: bool = True  # a failed run may spoil its child for later ones
    rereads: list[str] = field(default_factory=list)  # the files that every run reads anew, from `folder`
    covered: list[Path] = field(default_factory=list)  # code of which only the part in the identity counts


class Preset(NamedTuple):
    """A named set of published values for several settings."""

    settings: dict[str, Any]  # the values, by setting
    source: str  # where the values come from
    leaves_out: str  # the effects in the source that these settings do not model
    paper: str = ""  # its key in the bibliography


class Simulator(Settings):
    """The base class of simulators, whose fields are the simulator's settings.

    A subclass must implement `simulate`. Every other method has a working default.
    """

    any_parameter: ClassVar[bool] = False  # parameters need not be settings
    default_objective: ClassVar[str | None] = None  # an expression, in place of the sum of the utilities
    named_presets: ClassVar[dict[str, dict[str, Preset]]] = {}  # by the setting that names one

    undefined: Literal["ignore"] | None = None
    """`ignore` says that a figure is meant over the runs that define it, however many do not."""

    def simulate(self, point: dict[str, Any], seeds: Array) -> Runs:
        """Make one run for each seed, all at one point.

        It is called from several threads at once, and a run may depend on nothing but its point and seed.

        Args:
            point: The parameters' values by name. They override the settings of the same names.
            seeds: A one-dimensional array of integers, one for each run.

        Returns:
            The utilities and metrics, with one row for each seed, in the order of `seeds`.
        """
        raise NotImplementedError

    def labels(self, name: str) -> list[str]:
        """Return the names of the elements of a vector setting.

        Args:
            name: The name of a setting that is marked `Tunable(vector=True)`.

        Returns:
            One name for each element, such as the names of the nodes. The default is "0", "1" and so on.
        """
        return [str(i) for i in range(len(getattr(self, name)))]

    def given(self, name: str) -> Any:
        """Return the value that a setting has where no parameter overrides it.

        Args:
            name: The name of the setting.

        Returns:
            The field's value. A subclass may fill in a value that the user left out.
        """
        return getattr(self, name)

    def values(self) -> dict[str, Any]:
        """Return the values of the settings that an expression may name.

        Returns:
            The values by setting. The value of a vector setting is a dictionary by its labels.
        """
        found = {name: self.given(name) for name in type(self).model_fields}
        for name, tunable in self.tunables().items():
            if tunable.vector and found[name] is not None and self.labels(name):
                labels = self.labels(name)
                found[name] = dict(zip(labels, elements_of(found[name], labels), strict=True))
        return found

    def objective_for(self, tuned: Mapping[str, Axis]) -> str | None:
        """Return the objective to use if the experiment names none.

        Override this, and not `default_objective`, if the settings or the parameters decide the objective.

        Args:
            tuned: The parameters by name, each with its range or its choices.

        Returns:
            An expression, or None for the sum of the utilities.
        """
        return self.default_objective

    def objective_among(self, simulators: Sequence[Any], tuned: Mapping[str, Axis]) -> str | None:
        """Return the default objective by which several simulators of this kind are compared.

        Args:
            simulators: All the simulators that are compared, as in a sweep or a set of scenarios.
            tuned: The parameters by name, each with its range or its choices.

        Returns:
            An expression, or None for the sum of the utilities.
        """
        return self.objective_for(tuned)

    def unit_of(self, objective: str) -> str:
        """Return the unit of an objective.

        Args:
            objective: The objective's expression.

        Returns:
            A unit such as "bits per second", or an empty string if it is not known.
        """
        return ""

    def filled_in(self, tuned: Mapping[str, Axis]) -> dict[str, Any]:
        """Return the settings that belong to the identity although a preset gave them, and not the file.

        Args:
            tuned: The parameters by name, each with its range or its choices.

        Returns:
            Entries to add to those of `identity`, with values that JSON can hold.
        """
        return {}

    def condition_of(self, name: str, tuned: Mapping[str, Axis]) -> str | None:
        """Return the condition under which the simulator reads a parameter at all.

        The parameter then always has this `when`, whether or not the user wrote it.

        Args:
            name: The name of the parameter.
            tuned: All the parameters by name, each with its range or its choices.

        Returns:
            A condition on other parameters, such as "protocol == nested", or None if it is always read.
        """
        return None

    def sketch_of(self, point: Mapping[str, Any]) -> list[str]:
        """Draw the protocol as text, for the winner of a search.

        Args:
            point: The parameters' values by name.

        Returns:
            The lines of the drawing, or an empty list if there is nothing to draw.
        """
        return []

    def outputs(self) -> tuple[list[str], list[str]] | None:
        """Return the names of the outputs, so that expressions can be checked before any run.

        Returns:
            The names of the users and the names of the metrics, or None if only a run can tell.
        """
        return None

    def check(self, tuned: Mapping[str, Axis]) -> None:
        """Check that the settings fit together, and that they fit the parameters.

        The default checks that each vector setting has one value, or one for each label. Call it from an
        override too.

        Args:
            tuned: The parameters by name, each with its range or its choices.

        Raises:
            InputError: A setting does not fit. The error names it.
        """
        for name, tunable in self.tunables().items():
            if tunable.vector and getattr(self, name) is not None:
                with under(name):
                    value = getattr(self, name)
                    elements_of(0 if tunable.is_one(value) else value, self.labels(name))

    def caveats(self, point: Mapping[str, Any], objective: str | None) -> dict[str, str]:
        """Return warnings about the results at a point.

        Args:
            point: An evaluated point as `evaluate --json` gives it, with its `parameters`, `objective` and
                `metrics`.
            objective: The objective's expression, if there is one.

        Returns:
            The text of each warning, under a short name for its kind. Each kind is shown once.
        """
        return {}

    def sources(self) -> list[Path]:
        """Return the paths of the files whose contents decide the results."""
        return []

    def identity(self) -> dict[str, Any]:
        """Return everything that decides the results, so that stored runs can be matched to a simulator.

        Returns:
            The settings and the digests of `sources`, as JSON values. Paths are left out. So are defaults,
            so that a new setting does not change old hashes.
        """
        settings = self.model_dump(mode="json", exclude_defaults=True, exclude={"interpreter", "undefined"})
        return settings | {f"contents of file {i + 1}": digest(path) for i, path in enumerate(self.sources())}

    def network(self) -> dict[str, Any] | None:
        """Describe the network for the report's drawing.

        Returns:
            None if there is nothing to draw, or else a dictionary. Its `nodes` are names, in the order of
            per-node settings, and its `edges` are pairs of positions in `nodes`. A true `line` marks a
            chain, and a true `hub` marks a star whose centre is the last node.
        """
        return None

    def foreign(self) -> Foreign | None:
        """Say whether the runs are made in a child process, through `request` and `response`.

        Returns:
            What the child loads and how it is started, or None if `simulate` makes the runs.
        """
        return None

    def request(self, point: dict[str, Any]) -> dict[str, Any]:
        """Translate a point into what a child process gets for one run.

        Args:
            point: The parameters' values by name.

        Returns:
            The `params` to send to the child. The default is the point itself.
        """
        return point

    def response(self, params: dict[str, Any], result: dict[str, Any]) -> dict[str, Any]:
        """Translate a child process's answer into the outputs of one run.

        Args:
            params: What `request` returned for this run.
            result: The child's answer, with its `utilities` and `metrics`.

        Returns:
            A dictionary with `utilities` by user and `metrics` by name. The default is the answer itself.
        """
        return result

    @classmethod
    def tunables(cls) -> dict[str, Tunable]:
        """Return the `Tunable` marker of each setting that a search may vary, by the setting's name."""
        markers = {}
        for name, info in cls.model_fields.items():
            for marker in info.metadata:
                if isinstance(marker, Tunable):
                    markers[name] = marker
        return markers


class Kernel(Simulator):
    """A simulator that makes runs at many points in one call. A subclass implements `simulate_columns`."""

    def simulate_columns(self, columns: Columns, seeds: Array) -> Runs:
        """Make one run for each seed, each at a point of its own.

        Args:
            columns: For each parameter, an array of runs × elements. A scalar has one element.
            seeds: A one-dimensional array of integers, one for each run.

        Returns:
            The utilities and metrics, with one row for each seed, in the order of `seeds`.
        """
        raise NotImplementedError

    def simulate(self, point: dict[str, Any], seeds: Array) -> Runs:
        """Make one run for each seed, by passing `simulate_columns` the same point in every row."""
        rows = {name: np.atleast_1d(value) for name, value in point.items()}
        columns = {name: np.tile(row, (len(seeds), 1)) for name, row in rows.items()}
        return self.simulate_columns(columns, seeds)

    def setting(self, name: str, point: Mapping[str, Any]) -> Any:
        """Return the value of a tunable setting at one point.

        Args:
            name: The name of the setting.
            point: The parameters' values by name.

        Returns:
            The point's value, or else the given one. A vector is a list with one value for each label.
        """
        value = point.get(name, self.given(name))
        return elements_of(value, self.labels(name)) if self.tunables()[name].vector else value

    def table(self, name: str, columns: Columns, runs: int, dtype: type = np.float64) -> Array:
        """Return the values of a vector setting in every run.

        Args:
            name: The name of the setting.
            columns: The parameters' values, as `simulate_columns` gets them.
            runs: The number of runs.
            dtype: The type of the array's elements.

        Returns:
            A new array of runs × elements, from `columns` or else from the given value.
        """
        value = columns[name] if name in columns else self.given(name)
        if isinstance(value, dict):
            value = elements_of(value, self.labels(name))
        table: Array = np.empty((runs, len(self.labels(name))), dtype)
        table[:] = value
        return table

    def column(self, name: str, columns: Columns, runs: int, dtype: Any = np.float64) -> Array:
        """Return the value of a scalar setting in every run.

        Args:
            name: The name of the setting.
            columns: The parameters' values, as `simulate_columns` gets them.
            runs: The number of runs.
            dtype: The type of the array's elements.

        Returns:
            A new array with one value for each run, from `columns` or else from the field.
        """
        if name in columns:
            return columns[name][:, 0].astype(dtype)
        return np.full(runs, getattr(self, name), dtype)

    def extremes(self, name: str, tuned: Mapping[str, Axis]) -> list[Any]:
        """Return values of a setting that include the lowest and the highest that a search can try.

        Args:
            name: The name of the setting.
            tuned: The parameters by name, each with its range or its choices.

        Returns:
            A parameter's choices or its two bounds, or else the elements of the given value.

        Raises:
            InputError: The setting has no value and is not a parameter.
        """
        if name in tuned:
            return tuned[name].choices or [tuned[name].low, tuned[name].high]
        value = self.given(name)
        if value is None:
            raise InputError("has no value. Set it, or add it to the parameters.", name)
        return list(value.values()) if isinstance(value, dict) else np.atleast_1d(value).tolist()
