"""This module summarizes comparisons of optimizers, and dominating sets."""

from qnetopt.common.results import (
    ComparisonResult,
    OptimizerStanding,
    ParameterSpread,
    ParetoResult,
    Standing,
)
from qnetopt.common.text import counted
from qnetopt.common.units import format_interval, format_time, format_value
from qnetopt.report.text.parts import Section, Table, mean_and_error, with_error


def of_comparison(result: ComparisonResult) -> list[Section]:
    """Return the summary of a comparison: the standings, the differences from the leader, and the times."""
    budget = result["budget"]
    methods = result["optimizers"]
    limits = []
    if budget["runs"]:
        limits.append(counted(budget["runs"], "run"))
    if budget["time_s"]:
        limits.append(format_time(budget["time_s"]))
    done = len(next(iter(methods.values()))["objectives"]) if methods else 0
    parts: list[Section] = [
        f"{result['name']}: {counted(done, 'repeat')} of {' or '.join(limits)} per optimizer."
    ]
    if not methods:
        return parts
    ranked = _ranked(result)
    parts.append(_standings(result, ranked))
    parts += _differences(result, ranked)
    return [*parts, _time_profile(methods), *_notes(result)]


def _ranked(result: ComparisonResult) -> list[tuple[str, Standing]]:
    """Return the optimizers and the fixed points by name: the most often feasible first, then the best."""
    sign = -1 if result["direction"] == "maximize" else 1

    def rank(entry: tuple[str, Standing]) -> tuple[int, bool, float]:
        _, standing = entry
        return -standing.get("feasible", 0), standing["mean"] is None, sign * (standing["mean"] or 0)

    points = [(f"{name} (point)", point) for name, point in result["points"].items()]
    return sorted([*result["optimizers"].items(), *points], key=rank)


def _standings(result: ComparisonResult, ranked: list[tuple[str, Standing]]) -> Table:
    """Return the table of each method's mean and spread over the repeats."""
    measure = f"objective ({result['unit']})" if "unit" in result else result.get("measure", "objective")
    header = ["method", measure, "deviation", "95% interval", "best of repeats", "feasible"]
    rows = []
    for name, standing in ranked:
        deviation = "" if standing["std"] is None else f"{standing['std']:.2g}"
        best = with_error(standing["best"]["objective"]) if "best" in standing else ""
        row = [name, mean_and_error(standing), deviation, format_interval(*standing["interval"]), best]
        if "feasible" in standing:
            row.append(f"{standing['feasible']} of {len(standing['objectives'])}")
        rows.append(row)
    return Table(header[: len(rows[0])], rows)


def _differences(result: ComparisonResult, ranked: list[tuple[str, Standing]]) -> list[Section]:
    """Return the table of the paired differences from the leader, if there is any other method."""
    leader = result["leader"]
    rows = []
    for name, standing in ranked:
        if name == leader:
            continue
        difference = standing["difference"]
        is_higher = (difference["mean"] or 0) > 0
        if standing.get("feasible", 0) < result["optimizers"][leader].get("feasible", 0):
            verdict = "breaks constraints more often"
        elif difference["tie"]:
            verdict = "tie"
        elif is_higher == (result["direction"] == "maximize"):
            verdict = "better"
        else:
            verdict = "worse"
        rows.append([name, mean_and_error(difference), format_interval(*difference["interval"]), verdict])
    return [Table(["method", f"less {leader}, paired", "95% interval", "verdict"], rows)] if rows else []


def _time_profile(methods: dict[str, OptimizerStanding]) -> Table:
    """Return the table of each optimizer's effort, and of the shares of its time."""
    rows = []
    for name, method in methods.items():
        search = method["search"]
        total = sum(method["time"].values()) or 1
        effort = [f"{search['runs']:,.0f}", f"{search['cycles']:,.0f}", format_time(search["seconds"])]
        rows.append([name, *effort, *(f"{seconds / total:.1%}" for seconds in method["time"].values())])
    return Table(["method", "runs", "cycles", "time", "simulation", "training", "acquisition", "rest"], rows)


def _notes(result: ComparisonResult) -> list[str]:
    """Return the sentences that a reader needs to judge a comparison."""
    found = []
    if result["repeats"] < 5:
        found.append("With fewer than five repeats, even a large difference can be a tie.")
    if result.get("reference"):
        found.append(
            f"A hypervolume is that of a front's fresh runs, from {format_value(result['reference'])}."
        )
    for name, entry in result["optimizers"].items():
        limit_s = entry["time_limit_s"]
        if limit_s is not None and limit_s != result["budget"]["time_s"]:
            found.append(f"Each search of {name} was capped at {format_time(limit_s)} of wall time.")
        if entry["failed_final_runs"]:
            found.append(
                f"{entry['failed_final_runs']:,} final runs of {name} failed. Its figures leave them out."
            )
    return found


def of_pareto(result: ParetoResult) -> list[Section]:
    """Return the summary of a dominating set: its size, and how each parameter is distributed over it."""
    by = {"model": ", by models of the outputs", "runs": ", on fresh runs"}.get(result.get("judge", ""), "")
    share = result["dominating"] / result["points"]
    parts: list[Section] = [
        f"{result['dominating']:,} of {counted(result['points'], 'point')} dominate ({share:.1%}){by}."
    ]
    numeric_rows = []
    choice_rows = []
    for name, entry in result["parameters"].items():
        if "mean" in entry:
            numeric_rows.append([name, *_statistics(entry)])
        if "shares" in entry:
            shares = [f"{choice}: {part:.0%}" for choice, part in entry["shares"].items() if part]
            choice_rows.append([name, ", ".join(shares)])
    if numeric_rows:
        header = ["parameter", "mean", "deviation", "median", "2.5%", "97.5%", "KS uniform", "KS normal"]
        parts.append(Table(header, numeric_rows))
    if choice_rows:
        parts.append(Table(["parameter", "shares"], choice_rows))
    return parts


def _statistics(spread: ParameterSpread) -> list[str]:
    """Return the cells for a numeric parameter's statistics, with no text for an unknown one."""
    values = [
        spread["mean"],
        spread["std"],
        spread["median"],
        spread["percentile_2.5"],
        spread["percentile_97.5"],
        spread["ks_uniform"],
        spread["ks_normal"],
    ]
    return ["" if value is None else f"{value:.3g}" for value in values]
