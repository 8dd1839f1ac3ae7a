"""This module summarizes a sweep."""

from qnetopt.analysis.curves import (
    INFEASIBLE,
    no_optimum,
    title_of,
    warns_of,
    was_searched,
    winner_of,
)
from qnetopt.common.results import Crossing, Evaluation, SweepResult, SweepSearch
from qnetopt.common.text import counted, listing
from qnetopt.common.units import format_value
from qnetopt.report.text.gaps import UNSEEN, amount_of
from qnetopt.report.text.parts import Advice, Section, Table, with_error
from qnetopt.report.text.runs import front_table, output_text, point_text
from qnetopt.study.description import measured_figures, shows_objective

MOST_OUTPUTS = 6  # that get a column


def of_sweep(result: SweepResult) -> list[Section]:
    """Return the summary of a sweep: a row for each swept value, or a table for each if they have fronts."""
    if not (searches := result["searches"]):
        return []
    if not any(map(was_searched, searches)):
        return _without_searches(result)
    if any("front" in search for search in searches):
        return [part for search in searches for part in _front(search, title_of(search["values"]))]
    return [
        _winners(result),
        *_runs_behind([winner_of(search) for search in searches]),
        f"The gap is the most by which the optimum is better (90%), {UNSEEN}.",
        *_extended(result),
        *_crossings(result),
        *_neighbours(result),
    ]


def _winners(result: SweepResult) -> Table:
    """Return the table of each search's swept values, objective, gap, reference values and best point."""
    searches = result["searches"]
    keys = result["keys"]
    labels = list(searches[0]["references"])
    units = {winner_of(search).get("goal", {}).get("unit") for search in searches}
    unit = units.pop() if len(units) == 1 else None
    rows = []
    for search in searches:
        swept = [format_value(value, 12) for value in search["values"].values()]
        references = search["references"].values()
        reference_cells = ["none" if value is None else format_value(value) for value in references]
        rows.append([*swept, _objective(search), _gap(search), *reference_cells, _point(search)])
    return Table([*keys, f"objective ({unit})" if unit else "objective", "gap", *labels, "best point"], rows)


def _without_searches(result: SweepResult) -> list[Section]:
    """Return a table of the figures at each value: the objective if any, the quantities and the outputs."""
    bests = [winner_of(search) for search in result["searches"]]
    names = list(dict.fromkeys(name for best in bests for name in measured_figures(best)))
    rows = []
    for search, best in zip(result["searches"], bests, strict=True):
        row = [(key, format_value(value, 12)) for key, value in search["values"].items()]
        if shows_objective(best):
            row.append(("objective", with_error(best["objective"])))
        figures = measured_figures(best)
        runs = best["runs"] - best["failed_runs"]
        for name in names[:MOST_OUTPUTS]:
            title = f"result.{name}" if name in search["values"] else name
            row.append((title, output_text(figures.get(name), runs)))
        row += [(one["rule"], one["verdict"]) for one in best["constraints"]]
        row += [(label, format_value(value)) for label, value in search["references"].items()]
        rows.append(dict(row))
    titles = list(dict.fromkeys(title for row in rows for title in row))
    parts = [
        Table(titles, [[row.get(title, "") for title in titles] for row in rows]),
        *_runs_behind(bests, "run"),
    ]
    if len(names) > MOST_OUTPUTS:
        parts.append(Advice(f"sweep.csv has all {len(names)} outputs."))
    return [*parts, *_crossings(result)]


def _crossings(result: SweepResult) -> list[Section]:
    sentences = [_crossing(found, result["key"]) for found in result.get("crossings", [])]
    return ["\n".join(sentences)] if sentences else []


def _front(search: SweepSearch, title: str) -> list[Section]:
    front = search["front"]
    if not front:
        return [f"{title}: no front."]
    return [f"{title}:", front_table(front, file="sweep.csv"), *_runs_behind(front)]


def _runs_behind(points: list[Evaluation], noun: str = "fresh run") -> list[Section]:
    """Return a sentence with the number of runs that the points' figures rest on."""
    figures = [
        (figure, point) for point in points for figure in point.get("objectives") or [point["objective"]]
    ]
    runs = [figure.get("runs", point["runs"] - point["failed_runs"]) for figure, point in figures]
    fewest = f"{min(runs):,} to " if min(runs) < max(runs) else ""
    where = " in each scenario" if "scenarios" in points[0] else ""
    return [f"Each figure is the mean and standard error of {fewest}{counted(max(runs), noun)}{where}."]


def _objective(search: SweepSearch) -> str:
    """Return the cell for a search's objective, with the reason if it is not an optimum."""
    best = winner_of(search)
    why = no_optimum(search)
    if why == INFEASIBLE:
        return why
    text = with_error(best["objective"])
    if why:
        text = f"{why}: {text}"
    if best["failed_runs"]:
        text += f" ({best['failed_runs']:,} runs failed)"
    return text


def _gap(search: SweepSearch) -> str:
    gap = search.get("gap")
    return "unknown" if gap is None or gap["bound"] is None else amount_of(gap)


def _extended(result: SweepResult) -> list[Section]:
    """Return a sentence on the searches whose budget was doubled, if there are any."""
    titles = [f"({title_of(values)})" for values in result.get("extended", [])]
    return [f"The gap was widest at {listing(titles)}, so the runs there were doubled."] if titles else []


def _point(search: SweepSearch) -> str:
    if no_optimum(search):
        return "none"
    return "any" if warns_of(search, "flat") else point_text(winner_of(search), "sweep.csv")


def _crossing(found: Crossing, key: str) -> str:
    """Return a sentence on where along `key` the lead changes."""
    low, high = (format_value(value, 12) for value in found["between"])
    about = "" if found["at"] is None else f", by interpolation at about {found['at']:.3g}"
    return (
        f"The lead passes from {found['before']} to {found['after']} between {key} = {low} and {high}{about}."
    )


def _neighbours(result: SweepResult) -> list[Section]:
    """Return what came of trying each winner at the neighbouring values, if that was done."""
    if not (work := result.get("neighbours")) or len(result["searches"]) < 2:
        return []
    text = f"Each winner was tried at its neighbours' values, in {counted(work['trial_runs'], 'run')}."
    if continued := [
        f"({title_of(search['values'])})" for search in result["searches"] if "continued" in search
    ]:
        text += f" It did better at {listing(continued)}, so the search went on from it."
    if work["searches"]:
        text += f" The further searches made {counted(work['search_runs'], 'run')}."
    stuck = any(no_optimum(search) for search in result["searches"])
    if (continued or stuck) and not result["warm"]:
        advice = (
            "With --warm, each search learns from those before it, which helps where good points are rare."
        )
        return [text, Advice(advice)]
    return [text]
