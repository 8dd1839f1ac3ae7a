"""Computes a winner's gap: a bound on how much better the optimum is. `finding.py` asks the models for it."""

import math
from typing import Any, NotRequired, TypedDict

from qnetopt.common.results import Gap

CONFIDENCE = 0.9
LEAST_SHARE = 1e-4  # of the objective; no model is trusted to resolve less
CLEAR = 3  # standard errors, by which fresh runs must fall short of the models to widen the bound
FAR_OFF = 0.05  # of the objective, by which fresh runs must beat the models, beyond chance, to refute them
NEAR_ZERO = 0.1  # of a search's progress
LARGE_SHARES = {"objective": 0.05, "progress": 0.1}  # from which a search counts as unconverged

TOO_MANY = "there are too many parameters or outputs to tell"
TOO_FEW = "too few points were tried"
NO_DIFFERENCE = "all points gave the same result"
POOR_MODEL = "the models predict the search's own runs badly"
INFEASIBLE = "the winner does not keep the constraints"
NO_VALUE = "the objective has no value at the winner"
OTHER_SIMULATOR = "the search used another simulator than the fresh runs"
EARLIER_RELEASE = "an earlier release chose the winner"


class Finding(TypedDict):
    """A finding is what the models say of a winner. The journal keeps it. Higher objectives are better."""

    bound: float | None
    unknown_because: NotRequired[str]
    expected: NotRequired[float]  # the winner's objective
    error: NotRequired[float]  # of that
    progress: NotRequired[float]  # from the worse of the search's first points to the winner
    highest: NotRequired[float]  # that any point's own runs gave
    may_pass_zero: NotRequired[bool]  # it is a formula of several terms, and its optimum may lie above zero
    ranges: NotRequired[dict[str, Any]]  # by parameter


def unknown(reason: str) -> Finding:
    """Return a finding that has no bound, for this reason."""
    return {"bound": None, "unknown_because": reason}


def gap_of(finding: Finding, fresh: float | None = None, sem: float = 0) -> Gap:
    """Return the gap. It is widened if the winner's `fresh` objective shows that the models overrated it."""
    bound = finding["bound"]
    if bound is None:
        return {"bound": None, "confidence": CONFIDENCE, "unknown_because": finding["unknown_because"]}
    objective = finding["expected"]
    allowed = CLEAR * math.hypot(finding["error"], sem)
    if fresh is not None and fresh - objective > allowed + max(bound, FAR_OFF * abs(fresh)):
        return gap_of(unknown(POOR_MODEL))
    if fresh is not None and objective - fresh > allowed:
        bound += objective - fresh
        objective = fresh
    near_zero = _ends_near_zero(finding, objective, bound)
    scale = finding["progress"] if near_zero else abs(objective)
    bound = max(bound, LEAST_SHARE * scale)
    return {
        "bound": bound,
        "confidence": CONFIDENCE,
        "share": bound / max(scale, 1e-300),
        "relative_to": "progress" if near_zero else "objective",
    }


def excess_of(gap: Gap) -> float:
    """Return a known bound over that from which a search counts as unconverged."""
    return gap["share"] / LARGE_SHARES[gap["relative_to"]]


def _ends_near_zero(finding: Finding, objective: float, bound: float) -> bool:
    """Return whether the objective is like a misfit, which improves towards zero and has no size itself."""
    noise = CLEAR * finding["error"]
    is_small = abs(objective) < NEAR_ZERO * finding["progress"]
    # A small key rate passes zero, and its size does matter.
    passes_zero = objective > noise or finding.get("may_pass_zero", False)
    may_reach_zero = objective + 2 * bound + noise >= -LEAST_SHARE * finding["progress"]
    return is_small and (may_reach_zero or finding["highest"] >= 0) and not passes_zero
