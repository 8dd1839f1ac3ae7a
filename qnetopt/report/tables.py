"""A result as sentences and tables, which the terminal and the page both show."""

import textwrap
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from qnetopt.analysis.fronts import label_of
from qnetopt.common.text import counted, printable
from qnetopt.common.units import format_estimate, format_interval, format_time, format_value
from qnetopt.study.evaluation import flat_parameters

Json = dict[str, Any]


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Alert:
    kind: str
    message: str


Section = str | Table | Alert


def alerts(result: Json) -> list[Alert]:
    """Those of `pareto` are plain sentences, which it logs."""
    return [Alert(own["kind"], own["message"]) for own in result.get("warnings", []) if isinstance(own, dict)]


def sections(result: Json) -> list[Section]:
    return [*alerts(result), *_figures(result)]


def _figures(result: Json) -> list[Section]:
    for key, of in [
        ("optimizers", _comparison),
        ("searches", _sweep),
        ("dominating", _pareto),
        ("search", _run),
        ("predicted", _reread),
    ]:
        if key in result:
            return of(result)
    return _evaluation(result, "runs")


def as_text(parts: list[Section], width: int = 110) -> str:
    import io

    from rich import box
    from rich.console import Console
    from rich.table import Column
    from rich.table import Table as Grid
    from rich.text import Text

    blocks = []
    for part in parts:
        if isinstance(part, Table):
            columns = [Column(Text(printable(title)), overflow="fold") for title in part.header]
            grid = Grid(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
            for row in part.rows:
                grid.add_row(*(Text(printable(cell)) for cell in row))
            Console(file=(drawn := io.StringIO()), width=width, color_system=None, force_jupyter=False).print(
                grid
            )
            blocks.append("\n".join(line.rstrip() for line in drawn.getvalue().splitlines()))
        elif isinstance(part, Alert):
            text = printable(f"Warning ({part.kind}): {part.message}")
            blocks.append(
                textwrap.fill(
                    text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
                )
            )
        else:
            blocks.append(printable(part))
    return "\n\n".join(blocks)


def _with_error(own: Json | None) -> str:
    return format_estimate(own["mean"], own["sem"]) if own else ""


def _parameters(described: Json) -> Table:
    """A vector takes one row, with its nodes' names where it has them."""
    rows = []
    for name, value in described["parameters"].items():
        labels = described.get("labels", {}).get(name, [])
        if len(labels) <= 12 and labels == [str(i) for i in range(len(labels))]:
            rows.append([name, format_value(value)])
        else:
            pairs = zip(labels, value, strict=True)
            rows.append([name, ", ".join(f"{label}={format_value(own)}" for label, own in pairs)])
    return Table(["parameter", "value"], rows)


def metrics_by_user(described: Json) -> tuple[dict[str, Json], Json]:
    """Metrics named `family.user` by family and user, and the others."""
    families: dict[str, Json] = defaultdict(dict)
    others = {}
    for name, own in described["metrics"].items():
        family, _, user = name.partition(".")
        if user in described["utilities"]:
            families[family][user] = own
        else:
            others[name] = own
    return families, others


def _evaluation(described: Json, which_runs: str) -> list[Section]:
    objective, (families, others) = described["objective"], metrics_by_user(described)
    sound = described["runs"] - described["failed_runs"]
    figures = [f"{label_of(own)}: {_with_error(own)}" for own in described.get("objectives", [])]
    headline = ", ".join(figures) or f"Objective: {_with_error(objective)}"
    headline += f" (mean and standard error of {sound:,} {which_runs})"
    if described["penalty"]:
        headline += f", after a penalty of {described['penalty']:.6g}"
    if described["failed_runs"]:
        headline += f"\nLeft out of every figure: {counted(described['failed_runs'], 'run')} that failed."
    if described.get("noiseless"):
        headline += (
            f"\nAll {sound:,} gave the same result, so no more were made. An event in fewer than 2% of runs "
            "could have been missed: set final_runs to make more. If the simulator should be random, it "
            "ignores its seed."
        )
    parts: list[Section] = [_parameters(described)] if described["parameters"] else []
    parts.append(headline)
    if rules := described.get("constraints"):
        parts.append(
            Table(
                ["rule", "margin", "verdict"],
                [[own["rule"], _with_error(own["margin"]), own["verdict"]] for own in rules],
            )
        )
    if len(described["utilities"]) > 1 or families:
        users = described["utilities"].items()
        rows = [
            [user, *map(_with_error, [own, *(f.get(user) for f in families.values())])] for user, own in users
        ]
        parts.append(Table(["user", "utility", *families], rows))
    if others:
        parts.append(Table(["metric", "mean"], [[name, _with_error(own)] for name, own in others.items()]))
    return parts


def _point(described: Json, file: str) -> str:
    if (count := len(flat_parameters(described))) > 12:
        return f"{count} values, in {file}"
    return ", ".join(f"{name} = {format_value(own)}" for name, own in described["parameters"].items())


def _front(front: list[Json], names: list[str] | None = None, file: str = "front.csv") -> Table:
    """Of many objectives, the first few."""
    names = names or [label_of(own) for own in front[0]["objectives"]]
    ruled = any(own["on"] == "outputs" for own in front[0].get("constraints", []))
    rows = [
        [*map(_with_error, point["objectives"][:6])]
        + ["unclear" if any(own["verdict"] == "unclear" for own in point.get("constraints", [])) else "met"]
        * ruled
        + [f"{len(names) - 6} more objectives, in {file}" if len(names) > 6 else _point(point, file)]
        for point in front
    ]
    return Table([*names[:6], *["rules"] * ruled, "point"], rows)


def _reread(result: Json) -> list[Section]:
    parts: list[Section] = []
    if result["predicted"]:
        parts.append(
            "The best of the search's points under this goal. These are predictions: check them with "
            "evaluate."
        )
        parts.append(_front(result["predicted"], result["objectives"], "reread.csv"))
    if result["winner"]:
        parts += ["The search's own winner, under this goal:", *_evaluation(result["winner"], "fresh runs")]
    return parts


def _run(result: Json) -> list[Section]:
    search = result["search"]
    parts: list[Section] = [
        f"{result['name']}: {result['optimizer']} made {counted(search['runs'], 'run')} at "
        f"{counted(search['points'], 'point')} in {format_time(search['seconds'])}."
    ]
    if load := result.get("workers"):
        advice = f" They were mostly idle. {load['advice']}" if load["advice"] else ""
        parts[0] = (
            f"{parts[0]} Its {load['count']} workers were busy {load['busy']:.0%} of that time.{advice}"
        )
    if point := result["best"] or result.get("nearest"):
        if not (result["best"] and point.get("feasible", True)):
            parts.append("There is no winner. This is the nearest point:")
        parts += _evaluation(point, "fresh runs")
    elif front := result.get("front"):
        runs = counted(front[0]["runs"], "fresh run")
        parts += [
            f"The front has {counted(len(front), 'point')}, each with the mean and standard error of {runs}.",
            _front(front),
        ]
    elif (so_far := result.get("best_so_far")) and so_far["search_estimate"] is None:
        parts.append("It has no winner yet.")
    elif so_far:
        estimate = f"The search's own estimate, {so_far['search_estimate']:.5g}, has no error and may be off."
        parts += ["Best point so far, not yet re-evaluated:", _parameters(so_far), estimate]
    if gain := result.get("gain"):
        low, high = gain["interval"]
        verdict = "" if low is not None and (low > 0 or high < 0) else " That is within the noise."
        parts.append(
            f"Gain over the start ({_with_error(result['start']['objective'])}): {_with_error(gain)}, "
            f"95% interval {format_interval(low, high)}.{verdict}"
        )
    if search["failed_runs"]:
        parts.append(f"{search['failed_runs']:,} of the search's runs failed. failures.csv lists them.")
        parts.append(
            Table(["runs", "reason"], [[f"{count:,}", why] for why, count in result["failures"].items()])
        )
    return parts


def _comparison(result: Json) -> list[Section]:
    budget, methods = result["budget"], result["optimizers"]
    limits = [counted(budget["runs"], "run")] if budget["runs"] else []
    limits += [format_time(budget["time_s"])] if budget["time_s"] else []
    done = len(next(iter(methods.values()))["objectives"]) if methods else 0
    parts: list[Section] = [
        f"{result['name']}: {counted(done, 'repeat')} of {' or '.join(limits)} per optimizer."
    ]
    if not methods:
        return parts
    entries = [*methods.items(), *((f"{name} (point)", own) for name, own in result["points"].items())]
    sign = -1 if result["direction"] == "maximize" else 1
    entries.sort(
        key=lambda entry: (
            -entry[1].get("feasible", 0),
            entry[1]["mean"] is None,
            sign * (entry[1]["mean"] or 0),
        )
    )
    header = ["method", result.get("measure", "objective"), "deviation", "95% interval", "best of repeats"]
    means, gaps = [], []
    for name, own in entries:
        deviation = "" if own["std"] is None else f"{own['std']:.2g}"
        best = _with_error(own["best"]["objective"]) if "best" in own else ""
        means.append([name, _with_error(own), deviation, format_interval(*own["interval"]), best])
        if "feasible" in own:
            means[-1].append(f"{own['feasible']} of {len(own['objectives'])}")
        if name != result["leader"]:
            gap = own["difference"]
            ahead = ((gap["mean"] or 0) > 0) == (result["direction"] == "maximize")
            verdict = "tie" if gap["tie"] else "better" if ahead else "worse"
            if own.get("feasible", 0) < methods[result["leader"]].get("feasible", 0):
                verdict = "breaks rules more often"
            gaps.append([name, _with_error(gap), format_interval(*gap["interval"]), verdict])
    parts.append(Table([*header, "feasible"][: len(means[0])], means))
    if gaps:
        parts.append(Table(["method", f"less {result['leader']}, paired", "95% interval", "verdict"], gaps))
    return [*parts, _time_profile(methods), *_caveats(result)]


def _time_profile(methods: Json) -> Table:
    rows = []
    for name, own in methods.items():
        search, total = own["search"], sum(own["time"].values()) or 1
        effort = [f"{search['runs']:,.0f}", f"{search['cycles']:,.0f}", format_time(search["seconds"])]
        rows.append([name, *effort, *(f"{seconds / total:.1%}" for seconds in own["time"].values())])
    return Table(["method", "runs", "cycles", "time", "simulation", "training", "acquisition", "rest"], rows)


def _caveats(result: Json) -> list[str]:
    found = ["With fewer than five repeats, even a large difference can be a tie."] * (result["repeats"] < 5)
    if result.get("reference"):
        found.append(
            f"A hypervolume is that of a front's fresh runs, from {format_value(result['reference'])}."
        )
    for name, own in result["optimizers"].items():
        if own["time_limit_s"] != result["budget"]["time_s"]:
            found.append(
                f"Each search of {name} was capped at {format_time(own['time_limit_s'])} of wall time."
            )
        if own["failed_final_runs"]:
            found.append(
                f"{own['failed_final_runs']:,} final runs of {name} failed. Its figures leave them out."
            )
    return found


def _sweep(result: Json) -> list[Section]:
    if any("front" in search for search in result["searches"]):
        parts: list[Section] = []
        for search in result["searches"]:
            title = f"{result['key']} = {format_value(search['value'])}"
            parts += (
                [f"{title}:", _front(search["front"], file="sweep.csv")]
                if search["front"]
                else [f"{title}: no front."]
            )
        return parts
    rows = []
    for search in result["searches"]:
        best = search["best"]
        failed = f" ({best['failed_runs']:,} runs failed)" if best["failed_runs"] else ""
        row = [_with_error(best["objective"]) + failed, _point(best, "sweep.csv")]
        rows.append(
            [format_value(search["value"]), *(row if best.get("feasible", True) else ["infeasible", "none"])]
        )
    return [Table([result["key"], "objective", "best point"], rows)]


def _pareto(result: Json) -> list[Section]:
    by = {"model": ", by models of the outputs", "runs": ", on fresh runs"}.get(result.get("judge", ""), "")
    share = result["dominating"] / result["points"]
    parts: list[Section] = [
        f"{result['dominating']:,} of {counted(result['points'], 'point')} dominate ({share:.1%}){by}."
    ]
    keys = ["mean", "std", "median", "percentile_2.5", "percentile_97.5", "ks_uniform", "ks_normal"]
    parameters = result["parameters"].items()
    if rows := [
        [name, *("" if own[k] is None else f"{own[k]:.3g}" for k in keys)]
        for name, own in parameters
        if "mean" in own
    ]:
        parts.append(
            Table(
                ["parameter", "mean", "deviation", "median", "2.5%", "97.5%", "KS uniform", "KS normal"], rows
            )
        )
    if rows := [
        [name, ", ".join(f"{c}: {s:.0%}" for c, s in own["shares"].items() if s)]
        for name, own in parameters
        if "shares" in own
    ]:
        parts.append(Table(["parameter", "shares"], rows))
    return parts
