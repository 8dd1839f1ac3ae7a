"""An earlier run's folder. Cheap runs are left out, and final ones, whose seeds a new winner may get."""

import contextlib
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError
from qnetopt.common.text import listing
from qnetopt.config.document import Document
from qnetopt.config.experiment import Experiment
from qnetopt.config.identity import Identity
from qnetopt.goal import Outputs
from qnetopt.goal.outputs import joined, rows_of
from qnetopt.space import Space
from qnetopt.space.parameters import elements_of
from qnetopt.storage.folders import differing
from qnetopt.storage.journal import Journal, Record
from qnetopt.storage.ledger import Ledger
from qnetopt.study.earlier.source import Source, as_number

MOST_POINTS, MOST_CELLS = 3000, 2_000_000  # the newest are kept
NOT_ITS_FAULT = ("timeout:", "workers were lost")


def other_simulator(experiment: Experiment, identity: Identity, header: Record, folder: Path) -> list[str]:
    """The keys in which its simulator differs, but for settings that a parameter overrides here or there."""
    names = [*experiment.space.axes, *(axis["name"] for axis in header["space"]["axes"])]
    tuned = tuple(f"simulator.{prefix}{name}." for name in names for prefix in ("", "settings."))
    keys = differing(experiment, identity, header, folder)
    return [
        key for key in keys if key.startswith(("simulator", "dotted")) and not f"{key}.".startswith(tuned)
    ]


def read_folder(folder: Path, name: str, experiment: Experiment, identity: Identity) -> Source | None:
    """None if it has no sound run."""
    records = Journal(folder).read()
    if (header := next(records, None)) is None:
        return None
    ledger, parts, points_kept, cells = Ledger(header), deque[tuple[Array, Outputs, Array]](), 0, 0
    for closed, _ in ledger.replay(records):
        if closed.cycle.effort is not None:
            continue
        results, kept = closed.results, np.ones(len(closed.results.points), bool)
        ends = np.cumsum(results.outputs.runs)
        for failure in results.failures:
            if any(words in failure["reason"] for words in NOT_ITS_FAULT):
                kept[np.searchsorted(ends, failure["row"], "right")] = False
        firsts = results.seeds[ends - results.outputs.runs]
        parts.append((results.points[kept], rows_of(results.outputs, kept), firsts[kept]))
        points_kept, cells = points_kept + int(kept.sum()), cells + parts[-1][1].values.size
        while len(parts) > 1 and (points_kept > MOST_POINTS or cells > MOST_CELLS):
            oldest = parts.popleft()
            points_kept, cells = points_kept - len(oldest[0]), cells - oldest[1].values.size
    if (earlier := ledger.earlier and ledger.earlier.reused) and points_kept < MOST_POINTS / 2:
        assert earlier.outputs is not None and earlier.luck is not None
        parts.appendleft((earlier.points, earlier.outputs, earlier.luck))
    if all(outputs.failed.all() for _, outputs, _ in parts):
        return None
    points, outputs = np.vstack([part[0] for part in parts]), joined([part[1] for part in parts])
    space, settings = ledger.space, _settings(folder)
    active = space.active(points)
    columns = {
        column: [
            space.axis_of[j].value(x) if applies else None
            for x, applies in zip(points[:, j].tolist(), active[:, j], strict=True)
        ]
        for column, j in zip(space.columns, space.column_dimensions, strict=True)
    }
    keys = other_simulator(experiment, identity, ledger.header, folder)
    source = Source(name, str(settings.get("kind")), columns, outputs, outputs.runs)
    source.seeds, source.seeds_used = np.concatenate([part[2] for part in parts]), ledger.seeds_used
    source.asked = ledger.opened + (ledger.earlier.asked if ledger.earlier else 0)
    source.why_not_reusable = f"it differs in {listing(keys)}" if keys else ""
    _add_new_parameters(source, experiment, settings)
    _compare_dropped_parameters(source, experiment, space)
    today = _flat(experiment.goal.settings)
    for key, value in _flat(ledger.goal.settings).items():
        before, now = as_number(value), as_number(today.get(key))
        if np.isfinite(before + now) and not {key, key.partition(".")[0]} & {
            *space.axes,
            *experiment.space.axes,
        }:
            source.context[key] = np.full(len(points), before), now
    return source


def _add_new_parameters(source: Source, experiment: Experiment, settings: dict[str, Any]) -> None:
    """Each had the value of its setting."""
    count, simulator = len(source.runs), experiment.simulator
    for name, axis in experiment.space.axes.items():
        if name in source.columns:  # it was one value, and may now be a vector
            source.columns |= dict.fromkeys(axis.columns, source.columns[name])
        elif not any(column in source.columns for column in axis.columns):
            given = settings.get("settings") or {} if simulator.any_parameter else settings
            with contextlib.suppress(InputError):
                if (value := given.get(name, _flat(given).get(name))) is not None:
                    values = elements_of(value, axis.labels)
                    source.columns |= {
                        key: [one] * count for key, one in zip(axis.columns, values, strict=True)
                    }
        if not all(column in source.columns for column in axis.columns):
            source.why_not_reusable = source.why_not_reusable or f"its {name} is not known"


def _compare_dropped_parameters(source: Source, experiment: Experiment, space: Space) -> None:
    source.same, simulator = np.ones(len(source.runs), bool), experiment.simulator
    for name, axis in space.axes.items():
        if {*axis.columns, name} & {*experiment.space.columns} or (
            name in experiment.space.axes and not axis.labels
        ):
            continue
        values: list[Any] = [None] * len(axis.columns)
        with contextlib.suppress(InputError, AttributeError):
            values = (
                values if name in experiment.space.axes else elements_of(simulator.given(name), axis.labels)
            )
        for column, now in zip(axis.columns, values, strict=True):
            source.same &= [value == now for value in source.columns[column]]
            source.context[column] = (
                np.array([as_number(cell) for cell in source.columns[column]]),
                as_number(now),
            )
        if not source.same.any():
            source.why_not_reusable = source.why_not_reusable or f"it tuned {name}"
    if extra := [
        column
        for column in space.columns
        if column.partition("[")[0] in experiment.space.axes
        and "[" in column
        and column not in experiment.space.columns
    ]:
        source.why_not_reusable = source.why_not_reusable or f"it tuned {extra[0]}"


def _settings(folder: Path) -> dict[str, Any]:
    with contextlib.suppress(InputError):
        if isinstance(found := Document.read(folder / "experiment.yaml").data.get("simulator"), dict):
            return found
    return {}


def _flat(values: Any, prefix: str = "") -> dict[str, Any]:
    """By dotted names."""
    if not isinstance(values, dict | list):
        return {prefix[:-1]: values}
    items = values.items() if isinstance(values, dict) else enumerate(values)
    return {name: leaf for key, child in items for name, leaf in _flat(child, f"{prefix}{key}.").items()}
