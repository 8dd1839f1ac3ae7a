"""Turns a scan's points into findings: the tolerances, and what the binding constraints cost."""

import json
import shlex
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qnetopt.analysis.multipliers import multipliers, slope_of
from qnetopt.common.results import Json, Row, ScanResult
from qnetopt.common.text import listing
from qnetopt.common.units import format_estimate, format_value
from qnetopt.config.experiment import Experiment
from qnetopt.study.scan.side import Side, Spot
from qnetopt.study.warnings import warning

SHORT = 0.02  # of the objective: a gain that makes a point clearly better
VAGUE = 0.8  # of the tolerance's larger side: an edge with a wider interval is unknown
SURE = 3  # standard errors
BINDING = 4  # times the loss: a constraint binds if the winner's margin would buy less than this


@dataclass(frozen=True)
class Findings:
    """Interprets the simulated points of a finished scan. `sides` and `choices` are keyed by dimension."""

    experiment: Experiment
    winner: Spot
    sides: dict[int, list[Side]]
    choices: dict[int, list[Spot]]
    loss: float
    folder: Path

    def to_json(self, failed_runs: int) -> Json:
        """Return the tolerances' part of scan.json, with its warnings."""
        space = self.experiment.space
        found = {space.names[j]: self._parameter_entry(j) for j in sorted([*self.sides, *self.choices])}
        warnings = []
        better = self._better()
        if better:
            warnings.append(warning("better_point", self._continuing(better)))
        vague = [name for name, value in found.items() if None in value["tolerance"] or value.get("unclear")]
        if vague and not better:  # around a point that is no optimum, an edge need not exist
            message = f"Noise leaves an edge of {listing(vague)} unknown. Raise the scan's runs or loss."
            warnings.append(warning("unknown_edge", message))
        if failed_runs:
            message = f"{failed_runs:,} of the scan's runs failed. A tolerance ends where most runs do."
            warnings.append(warning("failed_scan_runs", message))
        return {
            "warnings": warnings,
            "loss": self.loss,
            "objective": _estimate(self.winner.figures["objective"]),
            "parameters": found,
            "better_point": better and space.decode(better.point),
            "rules": self._constraint_costs(),
        }

    def _parameter_entry(self, j: int) -> Json:
        """Return the simulated values of dimension `j`, their figures, and its tolerance."""
        space = self.experiment.space
        axis = space.axis_of[j]
        if j in self.choices:
            others = self.choices[j]
        else:
            others = [spot for side in self.sides[j] for spot in side.spots.values()]
        spots = sorted([self.winner, *others], key=lambda spot: spot.point[j])
        entry: Json = {
            "winner": axis.value(self.winner.point[j]),
            "values": [axis.value(spot.point[j]) for spot in spots],
        }
        for key in ("objective", "loss"):
            entry[key] = [_estimate(spot.figures[key]) for spot in spots]
        for key in ("runs", "failed_runs", "feasible"):
            entry[key] = [spot.figures[key] for spot in spots]
        entry |= self._choice(j, spots) if j in self.choices else self._range(j)
        changes = [(spot.point != self.winner.point) & space.active(spot.point) for spot in spots]
        entry["gave_way"] = [space.names[i] for i in np.flatnonzero(np.any(changes, axis=0)) if i != j]
        return entry

    def _better(self) -> Spot | None:
        """Return the point that most surely beats the winner, of those that surely keep the constraints."""
        spots = [spot for sides in self.sides.values() for side in sides for spot in side.spots.values()]
        enough = min(self.loss, SHORT * abs(self.winner.figures["objective"]["mean"]) or self.loss)
        gains = [
            (self._gain(spot) - SURE * spot.errors[0], spot)
            for spot in spots + [spot for others in self.choices.values() for spot in others]
            if (spot.slacks[1:] >= SURE * spot.errors[1:]).all()
            and spot.figures["feasible"]
            and spot.figures["failed_runs"] <= self.winner.figures["failed_runs"]
            and self._gain(spot) > enough
        ]
        sure, spot = max(gains, key=lambda pair: pair[0], default=(0, None))
        return spot if sure > enough / 2 else None

    @staticmethod
    def _gain(spot: Spot) -> float:
        return float(-spot.figures["loss"]["mean"])

    def _continuing(self, better: Spot) -> str:
        """Return the message that names a better point, and the command that searches on from it."""
        space = self.experiment.space
        moves = [
            f"{space.names[j]} = {format_value(space.axis_of[j].value(better.point[j]))}"
            for j in np.flatnonzero((better.point != self.winner.point) & space.active(better.point))
        ]
        start = json.dumps([space.decode(better.point)], separators=(", ", ": "), ensure_ascii=False)
        command = shlex.join(
            ["qnetopt", "run", str(self.folder / "experiment.yaml"), "--set", f"start_from={start}"]
        )
        if callable(getattr(self.experiment.simulator, "function", None)):
            command = f"qnetopt.run(..., start_from={[space.decode(better.point)]!r})"
        return (
            f"With {listing(moves)} the constraints hold, and the objective is better than the winner's by "
            f"{format_estimate(self._gain(better), better.errors[0])}. So the winner is not the optimum, and "
            f"these tolerances are not the optimum's. To search on from there:\n{command}"
        )

    def _choice(self, j: int, spots: list[Spot]) -> Json:
        """Return the choices of categorical dimension `j` that are surely tolerable, and the unclear ones."""
        value = self.experiment.space.axis_of[j].value
        others = self.choices[j]
        unclear = [
            other
            for other in others
            if (other.slacks + 2 * other.errors >= 0).all() and (other.slacks < 2 * other.errors).any()
        ]
        kept = [spot for spot in spots if spot is self.winner or (spot.slacks >= 2 * spot.errors).all()]
        return {
            "tolerance": [value(spot.point[j]) for spot in kept],
            "unclear": [value(spot.point[j]) for spot in unclear],
        }

    def _range(self, j: int) -> Json:
        """Return the tolerance of numeric dimension `j`, with the interval and the cause of each edge."""
        sides = self.sides[j]
        value = self.experiment.space.axis_of[j].value
        size = max(min(side.edge.at, side.reach) for side in sides)
        edges = []
        for side in sides:
            low, high = (min(distance, side.reach) for distance in (side.edge.low, side.edge.high))
            ends = sorted({side.value_at(low), side.value_at(high)})
            known = high - low <= VAGUE * size or len(ends) == 1
            edges.append(
                {
                    "at": value(side.value_at(side.edge.at)) if known else None,
                    "interval": [value(ends[0]), value(ends[-1])],
                    "by": self._limit(side) if known else "noise",
                }
            )
        return {"tolerance": [edge.pop("at") for edge in edges], "edges": edges}

    def _limit(self, side: Side) -> str:
        """Return what ends the tolerance on a side: `loss`, `bound`, `failures` or a constraint's text."""
        goal = self.experiment.goal
        beyond = side.end[1]
        if np.isfinite(side.edge.at):
            nearest = [spot for spot in side.spots.values() if side.distance(spot.point) == side.edge.outside]
            if nearest and np.isnan(nearest[0].slacks).all():
                return "failures"
            constraints = [
                constraint["rule"]
                for constraint in self.winner.figures["constraints"]
                if constraint["on"] == "outputs"
            ]
            return ["loss", *constraints][side.by]
        if beyond is None:
            return "bound"
        constraints = [
            constraint
            for constraint in goal.constraints
            if constraint.exact and not constraint.written.penalty
        ]
        numbers = goal.space.numbers(beyond[None])
        most_violated = min(constraints, key=lambda constraint: constraint(numbers).min())
        return most_violated.written.rule

    def _constraint_costs(self) -> list[Json]:
        """Return each hard constraint's cost, from the slopes of the parameters free to follow it."""
        space = self.experiment.space
        constraints = self.winner.figures["constraints"]
        fixed = {constraint.text for constraint in [*space.constraints, *space.curves] if constraint.equal}  # type: ignore[attr-defined]
        limits = {self._limit(side) for pair in self.sides.values() for side in pair}
        tight = [i for i, constraint in enumerate(constraints) if constraint["rule"] in limits - fixed]
        free = [j for j in self.sides if 1e-3 < space.to_unit(self.winner.point)[j] < 1 - 1e-3]
        table = np.array(
            [self._slopes(j, tight) for j in free if space.low[j] < self.winner.point[j] < space.high[j]]
        )
        if len(table):
            table = table[np.isfinite(table).all(axis=(1, 2))]
        gains = {}
        if tight and len(table):
            means, draws = multipliers(table[..., 0], table[..., 1])
            gains = dict(zip(tight, zip(means, draws.std(axis=0), strict=True), strict=True))
        found = []
        for i, constraint in enumerate(constraints):
            mean, sem = gains.get(i, (0.0, 0.0))
            binding = constraint["rule"] in fixed or bool(
                mean and mean * constraint["margin"]["mean"] < BINDING * self.loss
            )
            gain = {"mean": float(mean), "sem": float(sem)} if binding and i in gains else None
            found.append({"rule": constraint["rule"], "binding": binding, "gain_per_unit": gain})
        return found

    def _slopes(self, j: int, constraints: list[int]) -> list[tuple[float, float]]:
        """Return the slopes along dimension `j`, each with its standard error.

        The first is the objective's, with higher better, and the others are these constraints' margins'.
        """
        spots = [
            (side, spot)
            for side in self.sides[j]
            for spot in side.spots.values()
            if np.isfinite(spot.slacks).all()
        ]
        steps = np.array([side.sign * side.distance(spot.point) for side, spot in spots])
        losses = np.array(
            [[spot.figures["loss"][key] for key in ("mean", "sem")] for _, spot in spots]
        ).reshape(-1, 2)
        found = [slope_of(steps, -losses[:, 0], np.nan_to_num(losses[:, 1]))]
        for i in constraints:
            margins = [
                place.figures["constraints"][i]["margin"]
                for place in [self.winner, *(spot for _, spot in spots)]
            ]
            means, sems = (np.array([margin[key] for margin in margins]) for key in ("mean", "sem"))
            found.append(slope_of(steps, means[1:] - means[0], np.nan_to_num(np.hypot(sems[1:], sems[0]))))
        return found


def _estimate(figure: Json) -> Json:
    return {"mean": figure["mean"], "sem": figure["sem"]}


def rows_of(result: ScanResult) -> list[Row]:
    """Return the rows of scan.csv, one for each simulated point."""
    rows = []
    for name, parameter in result["parameters"].items():
        for i, value in enumerate(parameter["values"]):
            row: Row = {
                "parameter": name,
                "value": value,
                "runs": parameter["runs"][i],
                "failed_runs": parameter["failed_runs"][i],
            }
            for key in ("objective", "loss"):
                row[key] = parameter[key][i]["mean"]
                row[f"{key}_sem"] = parameter[key][i]["sem"]
            row["feasible"] = parameter["feasible"][i]
            rows.append(row)
    return rows
