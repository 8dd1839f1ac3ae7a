"""Lists the combinations of a sweep, and finds and checks its folder."""

import contextlib
import itertools
import json
import math
from pathlib import Path
from typing import Any

from qnetopt.common.digests import short_hash
from qnetopt.common.errors import InputError, shown
from qnetopt.common.text import file_name
from qnetopt.config.document import Document
from qnetopt.config.experiment import Experiment
from qnetopt.config.identity import Identity
from qnetopt.config.varying import MOST_VALUES, full_key, setting_in, values_of
from qnetopt.released.names import released_sweep_hash
from qnetopt.released.records import current_sweep
from qnetopt.storage.folders import (
    default_folder,
    differing,
    earlier_folders,
    require_continuable,
    require_same,
)
from qnetopt.storage.summaries import SWEEP, own_files, read_summary

Values = dict[str, Any]  # by key, as the user wrote it
# Along any other key, such as `optimizer` or `seed`, the searches themselves are the question.
PROBLEM = (
    "simulator",
    "final_simulator",
    "parameters",
    "objective",
    "constraints",
    "scenarios",
    "quantities",
)


class Grid:
    """Holds an experiment for each combination of the varied values. All are checked before any runs."""

    def __init__(self, document: Document, varied: dict[str, Any], warm: bool) -> None:
        self.document = document
        self.warm = warm
        self.keys = {key: full_key(document, key, "--vary") for key in varied}
        if not varied or len(set(self.keys.values())) < len(varied):
            raise InputError(f"The varied keys are {shown([*varied])}. Give at least one, and each once.")
        self.key = [*varied][-1]
        table = {key: values_of(self.keys[key], given) for key, given in varied.items()}
        for key, values in table.items():
            if not values or len({*map(_folder_name, values)}) < len(values):
                raise InputError(
                    f"The values of {key} are {shown(values)}. Give at least one, and each once."
                )
        count = math.prod(map(len, table.values()))
        if count > MOST_VALUES:
            raise InputError(
                f"These are {count:,} searches, above the limit of {MOST_VALUES:,}. Give fewer values."
            )
        self.curve_length = len(table[self.key])
        self.combinations = [dict(zip(table, row, strict=True)) for row in itertools.product(*table.values())]
        self.experiments = [*map(self.experiment_at, self.combinations)]
        if objective := self._common_objective():
            self.document = document.override({"objective": objective})
            self.experiments = [*map(self.experiment_at, self.combinations)]
        self.identity = self._identity(self.experiments[0])

    def _common_objective(self) -> str | None:
        """Return the default objective by which the simulators compare, if that is not each one's own."""
        first = self.experiments[0]
        if any(
            one.file.objective or one.file.objectives or one.kind != first.kind for one in self.experiments
        ):
            return None
        simulators = [one.simulator for one in self.experiments]
        objective = first.simulator.objective_among(simulators, first.space.axes)
        if objective == first.simulator.objective_for(first.space.axes):
            return None
        if first.file.references:
            raise InputError(
                f"The default objective of this sweep is {objective}, since its slots differ, and the unit "
                "of the file's references is not known. Name the objective, in the references' unit."
            )
        return objective

    @property
    def has_searches(self) -> bool:
        return any(experiment.has_search for experiment in self.experiments)

    @property
    def changes_the_problem(self) -> bool:
        """Return whether the curves run through different problems, each a search with one objective."""
        return (
            self.keys[self.key].startswith(PROBLEM)
            and all(one.has_search for one in self.experiments)
            and not any(one.goal.several for one in self.experiments)
        )

    def experiment_at(self, values: Values) -> Experiment:
        """Return the experiment with these values. Raise InputError if something would override one."""
        changes = {self.keys[key]: value for key, value in values.items()}
        experiment = Experiment.of(self.document.override(changes, "--vary"))
        experiment.for_running()
        for setting in map(setting_in, changes):
            if experiment.file.scenarios and setting in experiment.file.scenarios.settings:
                problem = f"{setting} is set by the scenarios, which override every value given to --vary."
                raise InputError(f"{problem} Remove one of the two.")
            if setting in experiment.space.axes:
                raise InputError(
                    f"{setting} is a parameter, which overrides every value given to --vary. Remove one of "
                    "the two."
                )
        return experiment

    def place_of(self, values: Values) -> Path:
        """Return a combination's path within the sweep's folder, whatever the order of the keys."""
        return Path(*(_folder_name(values[key]) for key in sorted(values, key=self.keys.__getitem__)))

    def to_json(self) -> dict[str, Any]:
        """Return the part of sweep.json by which `default_folder` knows the sweep again."""
        return {"first": {self.keys[key]: value for key, value in self.combinations[0].items()}}

    def default_folder(self) -> Path:
        """Return the folder of an earlier sweep that differs in its values alone, or else a new one."""
        for folder, stored in earlier_folders(self.experiments[0], SWEEP):
            with contextlib.suppress(InputError, LookupError):
                if stored.get("by_default") and not self._differences(stored, folder):
                    return folder
        released_hash = released_sweep_hash(self.experiments[0], [*self.keys], self.warm)
        return default_folder(self.experiments[0], self.identity, SWEEP, "-sweep", released_hash)

    def require_continuable(self, folder: Path) -> None:
        """Raise InputError if the folder's sweep differs from this one in more than its values."""
        stored = current_sweep(read_summary(folder / SWEEP))
        keys = {full_key(self.document, key, "--vary") for key in stored["keys"]}
        if keys != {*self.keys.values()}:
            require_same(["the varied key"], folder)
        own_files(folder).require_unedited([SWEEP, "sweep.csv"])
        for values, experiment in zip(self.combinations, self.experiments, strict=True):
            require_continuable(experiment, folder / self.place_of(values))
        if stored["searches"]:
            require_same([key for key in self._differences(stored, folder) if key != "warm"], folder)

    def _differences(self, stored: dict[str, Any], folder: Path) -> list[str]:
        """Return the keys in which a stored sweep differs, where both have its first values."""
        first = self._first_of(stored)
        then = self.experiment_at({key: first[full] for key, full in self.keys.items()})
        return differing(then, self._identity(then), stored, folder)

    def _first_of(self, stored: dict[str, Any]) -> Values:
        """Return a stored sweep's first combination, by full keys."""
        return stored.get("first") or {
            full_key(self.document, stored["key"], "--vary"): stored["searches"][0]["value"]
        }

    def _identity(self, first: Experiment) -> Identity:
        parts: dict[str, Any] = {"the varied key": ", ".join(sorted(self.keys.values()))}
        if self.warm:
            parts["warm"] = True
        return Identity.of(first).extended(parts)


def _folder_name(value: Any) -> str:
    """Return a value's folder name. Different values get different names, even if case is ignored."""
    text = value if isinstance(value, str) else json.dumps(value)
    return text if text == file_name(text).lower() else f"{file_name(text)}-{short_hash(value)}"
