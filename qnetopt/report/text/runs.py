"""This module summarizes an evaluated point and a search."""

from collections import defaultdict
from collections.abc import Sequence

from qnetopt.analysis.curves import was_searched
from qnetopt.analysis.fronts import label_of
from qnetopt.common.results import (
    Aim,
    Branch,
    Evaluation,
    Figure,
    Point,
    RereadResult,
    ScanResult,
    Scenario,
    SearchResult,
)
from qnetopt.common.text import counted, listing
from qnetopt.common.units import format_interval, format_time, format_value
from qnetopt.report.text.gaps import range_text, sentence_of
from qnetopt.report.text.parts import Advice, Section, Table, interval_if_few, mean_and_error, with_error
from qnetopt.report.text.scenarios import of_scenarios
from qnetopt.study.description import flat_parameters

MOST_OBJECTIVES = 6  # that get a column
REPLACED = {
    "broke_a_rule": "A first choice broke a constraint on its fresh runs, so a safer point took its place.",
    "clearly_worse": "A first choice did worse on its fresh runs than another point, which took its place.",
}


def _parameters(described: Point, scenarios: Sequence[Scenario] = ()) -> Table:
    """Return the table of a point's parameters. A vector takes one row, with its nodes' names if any."""
    rows = []
    for name, value in described["parameters"].items():
        labels = described.get("labels", {}).get(name, [])
        digits = digits_of(described, name)
        if scenarios and value != scenarios[0]["parameters"][name]:
            rows.append([name, "by scenario, below"])
        elif len(labels) <= 12 and labels == [str(i) for i in range(len(labels))]:
            rows.append([name, format_value(value, digits)])
        else:
            pairs = zip(labels, value, strict=True)
            rows.append([name, ", ".join(f"{label}={format_value(one, digits)}" for label, one in pairs)])
    return Table(["parameter", "value"], rows)


def _ranges(best: Evaluation) -> list[Section]:
    """Return a table of the range in which each value's optimum lies, if the winner has such ranges."""
    rows = []
    for name, found in best.get("ranges", {}).items():
        if labels := best["labels"].get(name):
            elements = {f"{name}[{label}]": own for label, own in zip(labels, found, strict=True)}
        else:
            elements = {name: found}
        rows += [[element, range_text(own, best["bounds"][name])] for element, own in elements.items()]
    return [Table(["parameter", "where the optimum lies"], rows)] if rows else []


def digits_of(described: Point | ScanResult, parameter: str) -> int:
    """Return the significant digits of a parameter. Where a result does not say, it gets nearly all."""
    return described.get("digits", {}).get(parameter, 15)


def metrics_by_user(described: Evaluation) -> tuple[dict[str, dict[str, Figure]], dict[str, Figure]]:
    """Return the metrics named `family.user` by family and user, and the other metrics by name."""
    families: dict[str, dict[str, Figure]] = defaultdict(dict)
    others = {}
    for name, metric in described["metrics"].items():
        family, _, user = name.partition(".")
        if user in described["utilities"]:
            families[family][user] = metric
        else:
            others[name] = metric
    return families, others


def _directed(objective: Aim) -> str:
    """Return an objective's label, with whether it is maximized or minimized."""
    return f"{label_of(objective)} ({'maximized' if objective.get('maximize') else 'minimized'})"


def output_text(output: Figure | None, runs: int) -> str:
    """Return an output's figure, and in how many of all `runs` it is defined if that is fewer."""
    text = with_error(output, runs)
    if output and output.get("runs", runs) < runs:
        text += f" (defined in {counted(output['runs'], 'run')})"
    return text


def _headline(described: Evaluation, which_runs: str) -> list[Section]:
    """Return the objectives with their errors, and all that a reader must know of the runs behind them."""
    goal = described.get("goal", {})  # an earlier release's result has none
    if "over_scenarios" in goal:
        which_runs += " in each scenario"
    if not goal.get("has_objective", True):
        return [_of_runs_alone(described, which_runs)]
    objectives = described.get("objectives") or [described["objective"]]
    if "objectives" in described:
        text = ", ".join(f"{_directed(objective)}: {with_error(objective)}" for objective in objectives)
    else:
        text = f"Objective: {mean_and_error(described['objective'])} {goal.get('unit', '')}".rstrip()
    succeeded = described["runs"] - described["failed_runs"]
    text += f" ({_basis(described, objectives, which_runs)})"
    if described["penalty"]:
        text += f", after a penalty of {described['penalty']:.6g}"
    if goal.get("objective"):
        over = {"mean": ", in the mean over the scenarios", "worst": ", in the worst scenario"}
        where = over.get(goal.get("over_scenarios", ""), "")
        text += f"\nThe goal is to {goal['direction']} {goal['objective']}{where}."
    if described["failed_runs"]:
        text += f"\nLeft out of every figure: {counted(described['failed_runs'], 'run')} that failed."
    is_constant = succeeded > 1 and all("runs" in one and one["sem"] == 0 for one in objectives)
    if described.get("noiseless") or (is_constant and not goal.get("deterministic")):
        missed = 1 - 0.05 ** (1 / succeeded)
        text += (
            f"\nAll {succeeded:,} gave the same result. An event in fewer than {100 * missed:.2g}% of runs "
            "could have been missed."
        )
    if described.get("noiseless"):
        return [text, Advice("So no more runs were made. Set final_runs to make more.")]
    return [text]


def _basis(described: Evaluation, objectives: Sequence[Figure], which_runs: str) -> str:
    """Return the words on the runs that the objectives rest on, with an interval if those are few."""
    succeeded = described["runs"] - described["failed_runs"]
    text = f"mean and standard error of {succeeded:,} {which_runs}"
    fewest = min(objective.get("runs", succeeded) for objective in objectives)
    if fewest < succeeded:
        text += f", of which {fewest:,} define all that it needs"
    if "objectives" not in described and (interval := interval_if_few(described["objective"])):
        text += f"; 95% interval {interval}"
    return text


def _of_runs_alone(described: Evaluation, which_runs: str) -> str:
    """Return the headline of a result that has no objective."""
    succeeded = described["runs"] - described["failed_runs"]
    text = f"Each figure is the mean and standard error of {succeeded:,} {which_runs}."
    if described["failed_runs"]:
        text += f"\nLeft out of every figure: {counted(described['failed_runs'], 'run')} that failed."
    return text


def _quantities(described: Evaluation) -> list[Section]:
    runs = described["runs"] - described["failed_runs"]
    rows = [[name, output_text(figure, runs)] for name, figure in described.get("quantities", {}).items()]
    return [Table(["quantity", "value"], rows)] if rows else []


def _verdicts(described: Evaluation) -> list[Section]:
    """Return a table of each constraint's margin and verdict, if there are constraints."""
    rows = []
    for constraint in described.get("constraints", []):
        margin = constraint["margin"]
        text = with_error(margin)
        if margin["sem"] == 0 and len(set(margin.get("bounds", []))) > 1:  # no run has seen the event
            text = f"{margin['mean']:.6g} (at least {format_value(margin['bounds'][0], 2)})"
        if constraint.get("applies", True):
            rows.append([constraint["rule"], text, constraint["verdict"]])
        else:
            rows.append([constraint["rule"], "", "does not apply"])
    return [Table(["constraint", "margin", "verdict"], rows)] if rows else []


def _outputs(described: Evaluation) -> list[Section]:
    """Return the tables of the users and of the other outputs."""
    families, others = metrics_by_user(described)
    utilities = described["utilities"]
    runs = described["runs"] - described["failed_runs"]
    if not described.get("goal", {}).get("has_users", True):
        outputs = [*utilities.items(), *others.items()]
        return [Table(["output", "mean"], [[name, output_text(output, runs)] for name, output in outputs])]
    tables: list[Section] = []
    if len(utilities) > 1 or families:
        rows = []
        for user, utility in utilities.items():
            metrics = [output_text(family.get(user), runs) for family in families.values()]
            rows.append([user, output_text(utility, runs), *metrics])
        tables.append(Table(["user", "utility", *families], rows))
    if others:
        tables.append(
            Table(["metric", "mean"], [[name, output_text(one, runs)] for name, one in others.items()])
        )
    return tables


def of_evaluation(
    described: Evaluation, which_runs: str, tolerances: Sequence[Section] = (), gap: Sequence[Section] = ()
) -> list[Section]:
    """Return the summary of one point's runs, which `which_runs` names."""
    parts: list[Section] = []
    if described["parameters"]:
        parts.append(_parameters(described, described.get("scenarios", [])))
    return [
        *parts,
        *_headline(described, which_runs),
        *gap,
        *_verdicts(described),
        *tolerances,
        *of_scenarios(described),
        *_quantities(described),
        *_outputs(described),
    ]


def point_text(described: Point, file: str) -> str:
    """Return a point's parameters on one line, or a pointer to `file` if they are too many."""
    if (count := len(flat_parameters(described))) > 12:
        return f"{count} values, in {file}"
    return ", ".join(
        f"{name} = {format_value(parameter, digits_of(described, name))}"
        for name, parameter in described["parameters"].items()
    )


def front_table(front: list[Evaluation], file: str = "front.csv") -> Table:
    """Return a table with a row per point of a front. Of many objectives, it shows the first few."""
    aims = front[0]["objectives"]
    constrained = any(constraint["on"] == "outputs" for constraint in front[0].get("constraints", []))
    header = [_directed(aim) for aim in aims[:MOST_OBJECTIVES]]
    if constrained:
        header.append("constraints")
    header.append("point")
    rows = []
    for point in front:
        row = [with_error(objective) for objective in point["objectives"][:MOST_OBJECTIVES]]
        if constrained:
            unclear = any(constraint["verdict"] == "unclear" for constraint in point.get("constraints", []))
            row.append("unclear" if unclear else "met")
        row.append(_point_cell(point, len(aims), file))
        rows.append(row)
    return Table(header, rows)


def _predictions_table(result: RereadResult) -> Table:
    """Return a table with a row per predicted point. Of many objectives, it shows the first few."""
    names = []
    for direction, objective in zip(result["directions"], result["objectives"], strict=True):
        aim = Aim(maximize=objective) if direction == "maximize" else Aim(minimize=objective)
        names.append(_directed(aim))
    rows = []
    for point in result["predicted"]:
        cells = [with_error(figure) for figure in point["objectives"][:MOST_OBJECTIVES]]
        rows.append([*cells, _point_cell(point, len(names), "reread.csv")])
    return Table([*names[:MOST_OBJECTIVES], "point"], rows)


def _point_cell(point: Point, objective_count: int, file: str) -> str:
    """Return a row's last cell: the point, or a pointer to `file` if some objectives have no column."""
    if objective_count > MOST_OBJECTIVES:
        return f"{objective_count - MOST_OBJECTIVES} more objectives, in {file}"
    return point_text(point, file)


def of_reread(result: RereadResult) -> list[Section]:
    """Return the summary of an earlier search's points under another goal."""
    parts: list[Section] = []
    if result["predicted"]:
        parts.append(
            "The best of the search's points under this goal. These are predictions: check them with "
            "evaluate."
        )
        parts.append(_predictions_table(result))
    if result["winner"]:
        parts += ["The search's own winner, under this goal:", *of_evaluation(result["winner"], "fresh runs")]
    return parts


def final_settings(result: SearchResult) -> list[Section]:
    """Return a sentence on the settings that only the fresh runs had, if there are any."""
    if not (changes := dict(result.get("final_simulator") or {})):
        return []
    changes |= changes.pop("settings", None) or {}
    settings = listing([f"{key} = {format_value(value)}" for key, value in changes.items()], 8)
    return [f"The fresh runs used other settings than the search (final_simulator): {settings}."]


def _branches(branches: list[Branch]) -> list[Section]:
    """Return a note and a table on each branch's best point, if the search had branches."""
    if not branches:
        return []
    rows = []
    for branch in branches:
        objective = with_error(branch["objective"])
        if not branch["feasible"]:
            objective += " (breaks a constraint)"
        behind = with_error(branch["behind"]) if branch["behind"] else "the winner"
        searched = f"{branch['search_runs']:,}"
        point = point_text(branch, "result.json")
        rows.append([branch["branch"], objective, behind, _standing(branch), searched, point])
    note = "Each branch's best point, on fresh runs. Its optimum may be better, by the branch's own gap."
    return [note, Table(["branch", "objective", "behind by", "at its optimum", "searched", "point"], rows)]


def _standing(branch: Branch) -> str:
    """Return whether a branch's optimum may beat the winner, or no text for the winner's own branch."""
    if not branch["behind"]:
        return ""
    return "surely behind" if branch.get("surely_behind") else "may be ahead"


def _gap(result: SearchResult) -> list[Section]:
    """Return the gap, the ranges, and what a search would need that missed the gap of its budget."""
    gap = result.get("gap")
    best = result["best"]
    if not (gap and best and best["feasible"]):
        return []
    parts: list[Section] = [sentence_of(gap, result["direction"]), *_ranges(best)]
    if "runs_needed" in gap and not any(warning["kind"] == "unconverged" for warning in result["warnings"]):
        needed = gap["runs_needed"]
        more = needed - round(result["search"].get("cost", result["search"]["runs"]))
        parts.append(
            Advice(f"The budget's gap needs roughly {more:,} more runs: add {gap['continue_with']}.")
        )
    return parts


def of_run(result: SearchResult, tolerances: Sequence[Section] = ()) -> list[Section]:
    """Return the summary of a search. `tolerances` are a scan's sections, shown with the winner."""
    if not was_searched(result):
        if not result["best"]:
            return [f"{result['name']} has no figures yet."]
        return [f"{result['name']}: no search was asked for.", *of_evaluation(result["best"], "runs")]
    parts = _effort(result)
    parts += _notes(result)
    parts += _outcome(result, tolerances)
    if sketch := result.get("sketch"):
        parts += ["The protocol, with each step above the pairs that it needs:", sketch]
    parts += _branches(result.get("branches", []))
    parts += _gain(result)
    parts += _failures(result)
    return parts


def _effort(result: SearchResult) -> list[Section]:
    """Return what the search spent, with advice if its workers were mostly idle."""
    search = result["search"]
    points = search.get("distinct_points", search["points"])
    text = (
        f"{result['name']}: {result['optimizer']} made {counted(search['runs'], 'run')} at "
        f"{counted(points, 'point')} in {format_time(search['seconds'])}."
    )
    if "cost" in search:
        text += f" They cost as much as {search['cost']:,.1f} runs at full effort."
    if load := result.get("workers"):
        text += f" Its {load['count']} workers were busy {load['busy']:.0%} of that time."
        if load["advice"]:
            return [text, Advice(f"They were mostly idle. {load['advice']}")]
    return [text]


def _notes(result: SearchResult) -> list[Section]:
    """Return the notes on earlier data, on the final runs, and on first choices that were replaced."""
    sources = result.get("learned_from", [])
    parts: list[Section] = [Advice(source["note"]) for source in sources if source.get("note")]
    parts += final_settings(result)
    if runs := result.get("affordable_final_runs"):
        parts.append(
            Advice(f"The runs are slow, so only {runs:,} final runs were planned. Set final_runs for more.")
        )
    reasons = {record["reason"] for record in result.get("replaced", [])}
    parts += [sentence for reason, sentence in REPLACED.items() if reason in reasons]
    return parts


def _outcome(result: SearchResult, tolerances: Sequence[Section]) -> list[Section]:
    """Return the winner, or else the nearest point, the front, or the best point so far."""
    parts: list[Section] = []
    if point := result["best"] or result.get("nearest"):
        if not (result["best"] and point.get("feasible", True)):
            parts.append("There is no winner. This is the nearest point:")
        parts += of_evaluation(point, "fresh runs", tolerances, _gap(result))
    elif front := result.get("front"):
        runs = counted(front[0]["runs"], "fresh run")
        parts += [
            f"The front has {counted(len(front), 'point')}, each with the mean and standard error of {runs}.",
            front_table(front),
        ]
    elif (so_far := result.get("best_so_far")) and so_far["search_estimate"] is None:
        parts.append("It has no winner yet.")
    elif so_far:
        estimate = f"The search's own estimate, {so_far['search_estimate']:.5g}, has no error and may be off."
        parts += ["Best point so far, not yet re-evaluated:", _parameters(so_far), estimate]
    return parts


def _gain(result: SearchResult) -> list[Section]:
    """Return a sentence on the winner's gain over the starting point, if that was measured."""
    gain = result.get("gain")
    if not gain:
        return []
    low, high = gain["interval"]
    start = mean_and_error(result["start"]["objective"])
    interval = format_interval(low, high)
    text = f"Gain over the start ({start}): {mean_and_error(gain)}, 95% interval {interval}."
    is_significant = low is not None and (low > 0 or high < 0)
    if not is_significant:
        text += " That is within the noise."
    return [text]


def _failures(result: SearchResult) -> list[Section]:
    """Return how many of the search's runs failed and why, if any did."""
    failed = result["search"]["failed_runs"]
    if not failed:
        return []
    rows = [[f"{count:,}", why] for why, count in result["failures"].items()]
    return [
        f"{failed:,} of the search's runs failed.",
        Table(["runs", "reason"], rows),
        Advice("failures.csv lists them."),
    ]
