"""Measures how the best objective that can be reached changes with each fixed setting.

By the envelope theorem, that is how the Lagrangian changes at the winner: the objective, plus each binding
constraint's margin times its multiplier. An objective such as `min(utility)` is the least of several smooth
pieces, and the gaps between those that tie count as such margins.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qnetopt.analysis.elasticity import Slope, noise_of, slope_in_log, weights_of
from qnetopt.analysis.multipliers import binding, multipliers
from qnetopt.common.arrays import Array
from qnetopt.common.errors import WorkError
from qnetopt.common.results import Figure, Json, Row, ScanResult, SettingEffect
from qnetopt.common.text import listing
from qnetopt.config.identity import Identity
from qnetopt.execution.lanes import side_by_side
from qnetopt.execution.pools import Workers
from qnetopt.execution.versions import Code
from qnetopt.goal import Outputs
from qnetopt.goal.estimates import LEVEL
from qnetopt.goal.uncertainty import linearized
from qnetopt.study.paired import MOST_EACH, PairedRuns, aligned
from qnetopt.study.scan.kinks import SmoothParts
from qnetopt.study.scan.tolerances import asked_rounds
from qnetopt.study.scan.variations import Setting, Variation, Variations
from qnetopt.study.status import Status, Tally, Watch
from qnetopt.study.warnings import warning

FOLDER = "settings"  # within the search's, for the runs
LEAST = 3  # runs of a noisy variation, at least
USUAL = 10  # runs of a noisy variation, by default
TIE = 3  # steps of the parameters within which two pieces count as near
MOST_PIECES = 60  # that count as near
CURVED = 0.1  # of a parameter's second difference: the doubt of its slope
COARSE = 0.5  # the same share for an integer parameter
NONZERO = 3  # standard errors of the objective, for it to have an elasticity


@dataclass(frozen=True)
class Figures:
    """Holds one variation's figures.

    The columns are the objective, with higher better, its pieces and the margins.
    """

    values: Array
    moves: Array  # runs × columns


class Sensitivity:
    """Scans the settings: `make` simulates the variations, and then `to_json` estimates the effects."""

    def __init__(self, variations: Variations, names: list[str]) -> None:
        self.experiment = variations.experiment
        self.noisy = variations.noisy
        self.centre = Variation(0.0, self.experiment, variations.winner)
        self.settings, self.left_out = variations.settings(names)
        changed: list[Variation] = []
        for setting in self.settings:
            changed.extend(setting.steps)
            if setting.halved:
                changed.append(setting.halved)
        self.parameters = variations.parameters() if self._may_bind(changed) else {}
        self.all = [self.centre, *changed, *(step for steps in self.parameters.values() for step in steps)]
        self.outputs: dict[Variation, Outputs] = {}

    def _may_bind(self, changed: list[Variation]) -> bool:
        """Return whether a constraint or a kink may bind at the winner.

        If none can, the parameters' slopes are of no use: moving them gains nothing, to first order.
        """
        goal = self.experiment.goal
        here = _input_margins(self.centre)
        kinked = any(word in (goal.objective or "") for word in ("min", "max", "abs"))
        moving = any(not np.array_equal(_input_margins(step), here) for step in changed)
        return kinked or moving or not all(constraint.exact for constraint in goal.constraints)

    def runs_each(self, runs: int | None, usual: int) -> int:
        """Return the runs of each variation, from the total that was asked for or else the `usual` one."""
        least = len(self.all) * (LEAST if self.noisy else 1)
        runs = asked_rounds(runs, least, self.experiment.goal)
        if not self.noisy:
            return 1
        total = runs or max(usual, USUAL * len(self.all))
        return min(total // len(self.all), MOST_EACH)

    def make(self, folder: Path, each: int, code: Code, workers: Workers, watch: Watch) -> None:
        """Give every variation `each` paired runs. `code` is what the search's runs loaded."""
        groups: dict[str, list[Variation]] = {}
        for variation in self.all:
            groups.setdefault(Identity.of(variation.experiment).hash, []).append(variation)
        tally = Tally(watch, "scan", len(groups))

        def make_group(name: str, group: list[Variation]) -> None:
            path = folder / FOLDER / f"{name}.jsonl"
            points = [variation.point for variation in group]
            with PairedRuns(group[0].experiment, path, workers) as runs, tally.part() as part:
                runs.setup.code.update(code)
                runs.make(
                    points, 0, each, lambda made: part(Status("", made / each / len(group), made, 0, None))
                )
                self.outputs |= zip(group, runs.paired(points, [0]), strict=True)

        side_by_side([partial(make_group, *item) for item in groups.items()])
        self.outputs = dict(zip(self.all, aligned([[self.outputs[one]] for one in self.all]), strict=True))

    def to_json(self) -> Json:
        """Return the settings' part of scan.json, with the largest effect first."""
        self._find_pieces()
        self.figures = {one: self._figures(one) for one in self.all if self.outputs[one].failed.mean() <= 0.5}
        if self.centre not in self.figures or not np.isfinite(self.figures[self.centre].values[0]):
            raise WorkError("The winner now fails, or has no value. See why with qnetopt evaluate --from.")
        self._find_multipliers()
        found = {setting.name: self._of_setting(setting) for setting in self.settings}
        failed = sum(int(outputs.failed.sum()) for outputs in self.outputs.values())
        warnings = []
        if unknown := [name for name, entry in found.items() if entry["slope"] is None]:
            message = f"Runs fail or have no value when {listing(unknown)} changes, so its effect is unknown."
            warnings.append(warning("failed_scan_runs", message))
        elif failed:
            message = f"{failed:,} of the scan's runs failed. The settings' figures describe the others only."
            warnings.append(warning("failed_scan_runs", message))
        return {
            "warnings": warnings,
            "settings": dict(sorted(found.items(), key=lambda item: -abs(effect_of(item[1])["mean"] or 0))),
            "settings_scan": {
                "runs": sum(len(outputs.failed) for outputs in self.outputs.values()),
                "failed_runs": failed,
                "binding": self.binding,
                "left_out": self.left_out,
            },
        }

    def _parts(self, variation: Variation) -> tuple[SmoothParts, Array]:
        """Return the smooth parts of a variation's objective, and its point as the numbers they read."""
        goal = variation.experiment.goal
        outputs = self.outputs[variation]
        parts = SmoothParts(goal.bind(outputs.users, outputs.metrics))
        return parts, goal.space.numbers(variation.point[None])

    def _part_values(self, variation: Variation) -> Array:
        parts, numbers = self._parts(variation)
        return parts(numbers, self.outputs[variation].means)[0]

    def _find_pieces(self) -> None:
        """Set the `anchors` and `tangents` of the objective's smooth pieces near the winner.

        Each piece is the objective's tangent in its parts, at the winner or at an anchor beyond a kink.
        Both tables are pieces × parts. They are empty unless a kink is near.
        """
        self.anchors = self.tangents = np.zeros((0, 0))
        if self.outputs[self.centre].failed.all():
            return
        parts, numbers = self._parts(self.centre)
        if not (parts.has_kinks and self.parameters):
            return
        at_winner = self._part_values(self.centre)
        anchors, tangents = _pieces_near(partial(parts.objective, numbers), at_winner, self._reach(at_winner))
        if len(anchors) > 1:
            self.anchors = np.array(anchors)
            self.tangents = np.array(tangents)

    def _reach(self, at_winner: Array) -> Array:
        """Return for each smooth part the distance from the winner within which a kink counts as near."""
        at_steps = [self._part_values(step) for steps in self.parameters.values() for step in steps]
        largest_change = np.nan_to_num(np.fmax.reduce(np.abs(at_steps - at_winner)))
        return TIE * largest_change / (1 if self.noisy else 0.1)

    def _figures(self, variation: Variation) -> Figures:
        """Return a variation's value in each column, and how each of its runs moves that value."""
        goal = variation.experiment.goal
        outputs = self.outputs[variation]
        parts, numbers = self._parts(variation)
        bound = goal.bind(outputs.users, outputs.metrics)
        exact = _input_margins(variation)
        penalty = goal.space.penalty(variation.point[None])

        def columns(rows: Array, means: Array) -> Array:
            objectives = [bound.objectives(rows, means)]
            if len(self.anchors):
                levels = parts.objective(numbers, self.anchors) - (self.anchors * self.tangents).sum(axis=1)
                objectives.append(levels + parts(rows, means) @ self.tangents.T)
            margins = [bound.margins(rows, means), np.tile(exact, (len(means), 1))]
            return np.hstack([np.hstack(objectives) - penalty, *margins])

        with np.errstate(all="ignore"):
            moves = linearized(columns, numbers, outputs.means, outputs.values, outputs.runs)
            return Figures(columns(numbers, outputs.means)[0], moves)

    def _find_multipliers(self) -> None:
        """Set the Lagrangian's `weights` of the columns, and name the `binding` constraints.

        `draws` are such weights, sampled within their errors. If nothing binds, only the objective counts.
        """
        column_count = len(self.figures[self.centre].values)
        self.weights = np.eye(column_count)[0]
        self.draws = self.weights[None]
        self.binding: list[str] = []
        dimensions, slopes, errors = self._known_slopes()
        if not dimensions:
            return
        holding, free = self._holding_columns(dimensions, slopes)
        first, *others = holding
        if not (others and free.any()):
            return

        # Each row of `terms` weights the columns: first for the objective, and then for each binding margin.
        # The gap between a piece and the first is a margin like the others.
        pieces = len(self.anchors)
        objective = np.eye(column_count)[first]
        margins = np.eye(column_count)[others]
        is_piece = np.array(others) <= pieces
        margins[is_piece, first] -= 1
        terms = np.vstack([objective, margins])

        term_slopes = slopes[free] @ terms.T
        term_errors = np.sqrt(errors[free] ** 2 @ terms.T**2)
        means, draws = multipliers(term_slopes, term_errors)
        self.weights = objective + means @ margins
        self.draws = objective + draws @ margins

        texts = [self.experiment.goal.objective or ""] * (pieces + 1) + self._constraint_texts()
        clearly_positive = means > 2 * draws.std(axis=0)
        self.binding = [*dict.fromkeys(texts[column] for column in np.array(others)[clearly_positive])]

    def _known_slopes(self) -> tuple[list[int], Array, Array]:
        """Return the dimensions whose steps have values, and their slopes and errors by column."""
        dimensions = []
        slopes = []
        errors = []
        for j, steps in self.parameters.items():
            if found := self._parameter_slopes(j, steps):
                dimensions.append(j)
                slopes.append(found[0])
                errors.append(found[1])
        return dimensions, np.array(slopes), np.array(errors)

    def _holding_columns(self, dimensions: list[int], slopes: Array) -> tuple[Array, Array]:
        """Return the columns that hold the winner in place, and a mask of the dimensions that no bound holds.

        The first of these columns is the objective, or the piece of it that matters most.
        """
        values = self.figures[self.centre].values
        pieces = len(self.anchors)
        usable = np.isfinite(values + slopes.sum(axis=0)) & slopes.any(axis=0)
        usable[: pieces + 1] = True
        usable[0] = not pieces  # the pieces stand in for the whole objective
        columns = np.flatnonzero(usable)

        space = self.experiment.space
        unit = space.to_unit(self.centre.point)
        to_bounds = np.column_stack([unit - space.to_unit(space.low), space.to_unit(space.high) - unit])
        room = np.maximum(to_bounds[dimensions], 0)
        holding, free = binding(values[columns], slopes[:, columns], max(pieces, 1), room)
        return columns[holding], free

    def _constraint_texts(self) -> list[str]:
        """Return the constraint's text for each column that is a margin."""
        goal = self.experiment.goal
        outputs = self.outputs[self.centre]
        constraints = [
            *goal.bind(outputs.users, outputs.metrics).constraints,
            *_input_constraints(self.centre),
        ]
        return [
            constraint.written.rule
            for constraint in constraints
            for part in constraint.margins
            for _ in range(part.formula.size)
        ]

    def _parameter_slopes(self, j: int, steps: list[Variation]) -> tuple[Array, Array] | None:
        """Return every column's slope per range of dimension `j`, and the slopes' errors."""
        if not all(step in self.figures and np.isfinite(self.figures[step].values[0]) for step in steps):
            return None
        offsets = np.array([0, *(step.offset for step in steps)])
        figures = [self.figures[one] for one in [self.centre, *steps]]
        changes = np.array([one.values - figures[0].values for one in figures])
        weights = weights_of(offsets)
        bend = np.ptp(changes[1:] / offsets[1:, None], axis=0)
        noise = noise_of(np.tensordot(weights, [one.moves for one in figures], 1))
        bend_share = COARSE if self.experiment.space.discrete[j] else CURVED
        return weights @ changes, np.hypot(noise, bend * bend_share)

    def _lagrangian(self, steps: list[Variation]) -> tuple[Array, Array, Array]:
        """Return the Lagrangian at the winner and these steps, its runs' moves, and its changes by draw."""
        used = self.draws.any(axis=0) | (self.weights != 0)
        centre = self.figures[self.centre]
        figures = [centre, *(self.figures[step] for step in steps)]
        changes = np.array([(one.values - centre.values)[used] for one in figures])
        moves = np.array([(one.moves - centre.moves)[:, used] for one in figures]) @ self.weights[used]
        return (
            centre.values[0] + changes @ self.weights[used],
            moves.T + centre.moves[:, :1],
            self.draws[:, used] @ changes.T,
        )

    def _is_known(self, step: Variation | None) -> bool:
        return step in self.figures and bool(np.isfinite(self._lagrangian([step])[0]).all())  # type: ignore[list-item]

    def _of_setting(self, setting: Setting) -> SettingEffect:
        """Return a setting's entry: its slope and, unless the objective may be zero, its elasticities."""
        found: SettingEffect = {"value": setting.value, "elasticity": None, "slope": None}
        steps = [step for step in setting.steps if self._is_known(step)]
        if not steps:
            return found
        values, moves, draws = self._lagrangian(steps)
        offsets = np.array([0, *(step.offset for step in steps)])
        doubt = float(np.std(draws @ weights_of(offsets)))
        found["slope"] = self._estimate(
            slope_in_log(offsets, values, moves, False), doubt, self.experiment.goal.sign
        )
        level = values[0]
        if not abs(level) > NONZERO * noise_of(moves[:, 0]):
            return found
        elasticity = slope_in_log(offsets, values, moves, True)
        found["elasticity"] = self._estimate(elasticity, doubt / abs(level))
        if setting.probability:
            chance = float(np.mean(setting.value))
            found["error_elasticity"] = self._estimate(elasticity, doubt / abs(level), (chance - 1) / chance)
        if setting.halved and self._is_known(setting.halved):
            values, moves, draws = self._lagrangian([setting.halved])
            noise = noise_of(moves[:, 1] - moves[:, 0] * values[1] / level)
            gain = Slope(values[1] - level, float(noise), 0)
            found["halved_error"] = self._estimate(gain, float(np.std(draws[:, 1])), 1 / abs(level))
        return found

    def _estimate(self, slope: Slope, doubt: float, factor: float = 1) -> Figure:
        """Return `factor` times a slope, with its error and interval.

        `doubt` is the error that the multipliers add.
        """
        from scipy.special import stdtrit

        runs = len(self.outputs[self.centre].failed)
        mean = factor * slope.mean + 0  # adding 0 turns -0.0 into 0.0
        sem = abs(factor) * float(np.linalg.norm([slope.noise, slope.bias, doubt]))
        reach = sem * float(stdtrit(runs - 1 if runs > 1 else np.inf, (1 + LEVEL) / 2))
        return {"mean": mean, "sem": sem, "interval": [mean - reach, mean + reach]}


def effect_of(entry: SettingEffect) -> Figure:
    """Return the estimate that ranks a setting.

    A probability near 1 counts by its error, which is what can be improved.
    """
    return (
        entry.get("error_elasticity") or entry["elasticity"] or entry["slope"] or {"mean": None, "sem": None}
    )


def rows_of(result: ScanResult) -> list[Row]:
    """Return a table's rows, one for each setting."""
    rows = []
    for name, entry in result["settings"].items():
        row: Row = {"setting": name, "value": entry["value"]}
        estimates = {
            "elasticity": entry["elasticity"],
            "error_elasticity": entry.get("error_elasticity"),
            "halved_error": entry.get("halved_error"),
            "slope": entry["slope"],
        }
        for key, estimate in estimates.items():
            row[key] = estimate["mean"] if estimate else None
            row[f"{key}_sem"] = estimate["sem"] if estimate else None
        rows.append(row)
    return rows


def _input_constraints(variation: Variation) -> list[Any]:
    return [
        constraint
        for constraint in variation.experiment.goal.constraints
        if constraint.exact and not constraint.written.penalty
    ]


def _input_margins(variation: Variation) -> Array:
    """Return the margins of the hard constraints on inputs.

    Those of an equality are zero, since it always holds but for rounding.
    """
    numbers = variation.experiment.space.numbers(variation.point[None])
    parts = [part for constraint in _input_constraints(variation) for part in constraint.margins]
    return np.concatenate([np.zeros(0), *(part.formula(numbers)[0] * (not part.equal) for part in parts)])


def _pieces_near(
    objective: Callable[[Array], Array], at_winner: Array, reach: Array
) -> tuple[list[Array], list[Array]]:
    """Return an anchor and a tangent for each distinct smooth piece of the objective, the winner's first.

    `objective` takes rows of the parts' values. Each part is moved up and down by its `reach`, and where the
    objective then falls below the winner's tangent, a kink lies between.
    """
    jitter = 1e-2 * reach * np.random.default_rng(0).random(len(at_winner))  # to get off an exact tie
    start = at_winner + jitter
    nudges = np.diag(1e-6 * reach + 1e-9 * np.abs(start) + 1e-300)

    def tangent_at(anchor: Array) -> Array:
        return (objective(anchor + nudges) - objective(anchor[None])) / nudges.diagonal()

    anchors = [start]
    tangents = [tangent_at(start)]
    probes = start + np.vstack([np.diag(reach), -np.diag(reach)])
    on_tangent = objective(start[None]) + (probes - start) @ tangents[0]
    drops = np.nan_to_num(on_tangent - objective(probes))
    count = min(MOST_PIECES, np.count_nonzero(drops > 0))
    for probe in probes[np.argsort(-drops)[:count]]:
        tangent = tangent_at(probe)
        if not np.isfinite(tangent).all():
            continue
        if not any(_parallel(tangent * reach, known * reach) for known in tangents):
            anchors.append(probe)
            tangents.append(tangent)
    return anchors, tangents


def _parallel(a: Array, b: Array) -> bool:
    """Return whether two vectors point in nearly the same direction."""
    return bool(a @ b >= 0.999 * np.linalg.norm(a) * np.linalg.norm(b))
