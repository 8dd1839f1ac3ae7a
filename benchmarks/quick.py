"""`auto` alone, against the stored searches. It fails if `auto` has become clearly worse.

It stores nothing. After a change that is meant to stay, run each benchmark with `--again auto`.
"""

import sys

import numpy as np

from benchmarks import quality
from benchmarks.field import __main__ as field
from benchmarks.functions import __main__ as functions
from benchmarks.goals import __main__ as goals
from benchmarks.kept import load, measured
from benchmarks.problems import BEST_KNOWN
from benchmarks.timing import ratio_with_error

TOLERATED, SURE = 1.1, 3  # a ratio of regrets; and the standard errors by which it must be passed
LEAST_FEASIBLE = 0.8  # the share of the winners under constraints


def regret(row):
    case = row["case"]
    if "on_network" in case:
        return max(BEST_KNOWN[case[1]] - row["value"], functions.EQUAL)
    return max(
        abs(row["cost"] - 1) if "cost" in row else row.get("regret", row.get("value")), functions.EQUAL
    )


def suites():
    """Per suite: its store, what measures a case, and its cases."""
    networks = [
        case for case in quality.cases(["auto"], list(BEST_KNOWN)) if case[2] <= 2260 and case[-1] < 104
    ]
    coco = [case for case in quality.cases(["auto"], ["coco"]) if case[2] == 5 and case[-1] == 11]
    constrained = [case for suite in ("least_cost", "constrained", "few_runs") for case in goals.cases(suite)]
    public = [case for case in functions.cases(functions.BUDGETS) if "auto" in case and case[-1] < 104]
    questions = [case for case in field.cases(["tuning"]) if "auto" in case and case[-1] < 104]
    return {
        "the field's questions": ("field", field.measure, questions),
        "functions": ("functions", functions.measure, public),
        "constraints and fronts": (
            "goals",
            goals.measure,
            [case for case in constrained if "auto" in case and case[-1] < 105],
        ),
        "networks": ("quality", quality.measure, networks),
        "COCO": ("quality", quality.measure, coco),
    }


def is_clearly_worse(logs):
    return np.mean(logs) - SURE * np.std(logs, ddof=1) / np.sqrt(len(logs)) > np.log(TOLERATED)


def main():
    rows, failed = [], False
    for name, (store, measure, cases) in suites().items():
        stored = load(store)
        found = list(measured([case for case in cases if case in stored], measure))
        logs = [np.log(regret(row) / regret(stored[row["case"]])) for row in found]
        feasible = [row["feasible"] for row in found if "feasible" in row]
        worse = is_clearly_worse(logs) or (feasible and np.mean(feasible) < LEAST_FEASIBLE)
        rows.append([name, len(logs), ratio_with_error(logs), "WORSE" if worse else "not worse"])
        failed |= bool(worse)
        if name == "functions":
            peers = {case: row for case, row in stored.items() if "auto" not in case}
            pairs = functions.paired(peers | {row["case"]: row for row in found})
            best = [max(map(np.mean, logs.values())) for logs in pairs.values()]
            rows.append(["the same, over the best peer's", len(found), ratio_with_error(best), ""])
    quality.table(["suite", "searches", "regret over the stored one", ""], rows)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
