"""Arranges a sweep's searches as curves against its last key, and finds where those cross."""

import itertools
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.results import Crossing, Evaluation, SearchResult, SweepResult, SweepSearch, Values
from qnetopt.common.units import format_value

NO_OPTIMUM = {"no_key": "no key", "undefined": "no value", "cut_short": "hardly delivers"}  # by warning
INFEASIBLE = "no feasible point"
ZERO = "nothing above zero"
CLEAR = 2  # standard errors, by which one curve must lead before a crossing and the other after it
ROUNDING = 1e-9


@dataclass(frozen=True)
class Curve:
    """A curve holds the objective, of searches or of a reference, against the sweep's last key.

    `x` rises if it is `numeric`. `means` has NaN where a search found no optimum.
    """

    name: str
    x: list[Any]
    means: Array
    sems: Array
    searches: list[SweepSearch]  # empty for a reference

    @property
    def numeric(self) -> bool:
        return are_numbers(self.x)

    @property
    def gaps(self) -> Array:
        """Return how much better each search's optimum may be: NaN where unknown, and 0 without a search."""
        bounds = [
            search.get("gap", {}).get("bound") if was_searched(search) else 0 for search in self.searches
        ]
        return np.array(bounds or [0] * len(self.x), float)

    @property
    def ended(self) -> Array:
        """Return a mask of where the curve has nothing to offer, as opposed to an unknown figure."""
        reasons = [*map(no_optimum, self.searches)] or [""] * len(self.x)
        return np.isin(reasons, [INFEASIBLE, ZERO, NO_OPTIMUM["no_key"]])


def are_numbers(values: list[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def was_searched(search: SearchResult) -> bool:
    """Return whether a result is a search's, and not that of runs at fixed settings."""
    return search.get("optimizer", "") is not None


def warns_of(search: SearchResult, kind: str) -> bool:
    return any(warning["kind"] == kind for warning in search.get("warnings", []))


def winner_of(search: SearchResult) -> Evaluation:
    """Return the best point of a search that has finished, and has a single objective."""
    best = search["best"]
    assert best is not None
    return best


def no_optimum(search: SearchResult) -> str:
    """Return why a search has no figure for a curve, or an empty string if it has one."""
    if not was_searched(search):
        return ""
    if not winner_of(search).get("feasible", True):
        return INFEASIBLE
    reasons = [words for kind, words in NO_OPTIMUM.items() if warns_of(search, kind)]
    if (
        warns_of(search, "flat")
        and search["direction"] == "maximize"
        and not winner_of(search)["objective"]["mean"]
    ):
        reasons.append(ZERO)
    return next(iter(reasons), "")


def title_of(values: Values) -> str:
    return ", ".join(f"{key} = {format_value(value, 12)}" for key, value in values.items())


def grouped(searches: list[SweepSearch], key: str) -> list[list[SweepSearch]]:
    """Return groups of the searches that differ in the last key alone, sorted by it if it is numeric."""
    groups: dict[str, list[SweepSearch]] = {}
    for search in searches:
        others = {name: value for name, value in search["values"].items() if name != key}
        groups.setdefault(json.dumps(others), []).append(search)
    numeric = are_numbers([search["value"] for search in searches])
    return [sorted(group, key=lambda search: search["value"] if numeric else 0) for group in groups.values()]


def curves_of(result: SweepResult) -> list[Curve]:
    """Return a sweep's curves. Where a single word sets them apart, that word is a curve's whole name."""
    curves = []
    for group in grouped(result["searches"], result["key"]):
        *others, _ = group[0]["values"].items()
        name = others[0][1] if len(others) == 1 and isinstance(others[0][1], str) else title_of(dict(others))
        figures = [None if no_optimum(search) else winner_of(search)["objective"] for search in group]
        means = np.array([figure["mean"] if figure else None for figure in figures], float)
        sems = np.array([figure["sem"] if figure else None for figure in figures], float)
        curves.append(Curve(name, [search["value"] for search in group], means, np.nan_to_num(sems), group))
    return curves


def references_for(curves: list[Curve]) -> list[list[Curve]]:
    """Return, per curve, the file's references at its settings.

    A reference that differs between curves has its curve's name in its own.
    """
    found: list[list[Curve]] = [[] for _ in curves]
    for label in curves[0].searches[0]["references"]:
        tables = [
            np.array([search["references"][label] for search in curve.searches], float) for curve in curves
        ]
        alike = all(np.array_equal(table, tables[0], equal_nan=True) for table in tables)
        for references, curve, table in zip(found, curves, tables, strict=True):
            name = label if alike else f"{label}, {curve.name}"
            references.append(Curve(name, curve.x, table, 0 * table, []))
    return found


def crossings(result: SweepResult) -> list[Crossing]:
    """Return the crossings of the curves with each other, and of each with its references."""
    curves = curves_of(result)
    if not curves[0].numeric:
        return []
    pairs = [*itertools.combinations(curves, 2)]
    for curve, references in zip(curves, references_for(curves), strict=True):
        pairs += [(curve, reference) for reference in references]
    sign = 1 if curves[0].searches[0]["direction"] == "maximize" else -1
    return [crossing for a, b in pairs if a.x == b.x for crossing in _crossings(a, b, sign)]


def _crossings(a: Curve, b: Curve, sign: int) -> list[Crossing]:
    """Return the places where the lead passes from one of two curves to the other.

    `between` are the nearest values at which the order is clear, and `at` is interpolated within them.

    A curve that has ended is behind one that has not, but then `at` is unknown.
    """
    lead = sign * (a.means - b.means)
    x = np.array(a.x, float)
    noise = CLEAR * np.hypot(a.sems, b.sems) + ROUNDING * np.abs(a.means)
    # A lead counts only if the other's optimum could not make it up.
    order = 1 * (lead > noise + b.gaps) - (-lead > noise + a.gaps)
    order += 1 * (b.ended & np.isfinite(a.means)) - (a.ended & np.isfinite(b.means))
    found: list[Crossing] = []
    for first, last in itertools.pairwise(np.flatnonzero(order)):
        if order[first] != order[last]:
            names = [a.name, b.name] if order[first] > 0 else [b.name, a.name]
            span = slice(first, last + 1)
            at, level = _meeting(x[span], a.means[span], b.means[span], log_x=_is_geometric(x))
            found.append(
                {
                    "before": names[0],
                    "after": names[1],
                    "between": [a.x[first], a.x[last]],
                    "at": at,
                    "objective": level,
                }
            )
    return found


def _is_geometric(x: Array) -> bool:
    """Return whether the values are spaced more evenly on a logarithmic scale than on a linear one."""
    if not x[0] > 0:
        return False
    log_unevenness = np.ptp(np.diff(np.log(x))) / np.log(x[-1] / x[0])
    linear_unevenness = np.ptp(np.diff(x)) / np.ptp(x)
    return bool(log_unevenness < linear_unevenness)


def _meeting(x: Array, a: Array, b: Array, log_x: bool) -> tuple[float | None, float | None]:
    """Return the x and the objective at which two curves meet, or None for both if a figure is missing.

    Rates fall exponentially, so positive figures are interpolated in their logarithms.
    """
    if np.isnan(a + b).any():
        return None, None
    log_y = bool((a > 0).all() and (b > 0).all())
    if log_x:
        x = np.log(x)
    if log_y:
        a, b = np.log([a, b])
    gap = a - b
    steps = np.flatnonzero(np.sign(gap[:-1]) != np.sign(gap[1:]))
    i = steps[len(steps) // 2]
    share = gap[i] / (gap[i] - gap[i + 1])
    at, level = (table[i] + share * (table[i + 1] - table[i]) for table in (x, a))
    return float(np.exp(at) if log_x else at), float(np.exp(level) if log_y else level)
