"""This module assembles the chapters of a folder's report, which the page and the export both show."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qnetopt.analysis.curves import title_of, warns_of, winner_of
from qnetopt.analysis.importance import effects
from qnetopt.analysis.surface import MOST_VALUES, Surface
from qnetopt.common.errors import InputError
from qnetopt.common.results import ComparisonResult, Evaluation, Json, ScanResult, SearchResult, SweepResult
from qnetopt.common.text import file_name
from qnetopt.common.units import format_time
from qnetopt.goal import Goal
from qnetopt.report.figures import (
    comparisons,
    curves,
    distributions,
    fronts,
    networks,
    outputs,
    parameters,
    searches,
    settings,
    slices,
)
from qnetopt.report.figures.drawing import Drawing
from qnetopt.report.stored import read_comparison, read_scan, read_search, read_sweep, warnings_of
from qnetopt.report.text.parts import Advice
from qnetopt.report.text.runs import of_run
from qnetopt.report.text.scans import of_scan
from qnetopt.report.text.summary import alerts, sections
from qnetopt.report.text.wording import Wording
from qnetopt.storage.history import History
from qnetopt.storage.journal import Journal
from qnetopt.storage.ledger import BEST, Ledger
from qnetopt.storage.summaries import COMPARISON, RUN, SWEEP, kind_of
from qnetopt.storage.tables import TIMES
from qnetopt.study.pareto import dominating_set

# A chapter is a heading with its parts: sentences, tables, drawings and preformatted lines.
# Parts that are None or otherwise false are not shown, and neither is a chapter that has no others.
Chapter = tuple[str, list[Any]]
# These open the page. Some are made last, so that the other figures are saved while their models are fitted.
FIRST = ("Answer", "Front", "Which settings matter", "Tolerances", "Slices", "Map")
ABOUT_THE_FOLDER = ("Experiment", "Folders")  # and of no use in a paper
UNFINISHED = "This has not finished. The page shows it as it stood."
INNER_FOLDERS = "Each single result has a folder inside this one, for qnetopt report."
PARETO_COMPARISONS = 2e10  # points² × users; beyond this the page would keep its reader waiting


def chapters_of(folder: Path) -> tuple[str, Iterator[Chapter]]:
    """Return the title of a folder's report, and its chapters, which are made as they are asked for."""
    kind = kind_of(folder)
    if kind == COMPARISON:
        comparison = read_comparison(folder)
        return comparison["name"], _of_comparison(folder, comparison)
    if kind == SWEEP:
        sweep = read_sweep(folder)
        return sweep["name"], _of_sweep(folder, sweep)
    if (header := Journal(folder).header()) and not header["space"]["axes"]:
        return header["name"], _without_search(folder, header)
    run = History.read(folder)
    result = read_search(folder)
    result["search"]["distinct_points"] = run.ledger.distinct_points()
    return run.ledger.header["name"], _of_run(run, result)


def in_order(chapters: list[Chapter]) -> list[Chapter]:
    """Return the chapters with those named in FIRST at the front, and otherwise in the same order."""
    return sorted(chapters, key=lambda chapter: chapter[0] not in FIRST)


def scan_of(folder: Path, result: SearchResult) -> ScanResult | None:
    """Return the folder's scan of the winner, or None if it has none or only one of an earlier winner."""
    if not result["best"]:
        return None
    with contextlib.suppress(InputError):
        scan = read_scan(folder)
        if scan["point"] == result["best"]["parameters"]:
            return scan
    return None


def _without_search(folder: Path, header: Json) -> Iterator[Chapter]:
    """Yield the chapters of an experiment that has no parameters to tune."""
    result = read_search(folder)
    words = Wording.of(folder, header)
    scan = scan_of(folder, result)
    ledger = Ledger.read(folder)
    yield from _answer(result, scan, ledger.goal, words)
    yield "Distributions", [_distributions(ledger, result["best"], words)]
    yield "Experiment", _experiment(folder)


def _answer(result: SearchResult, scan: ScanResult | None, goal: Goal, words: Wording) -> Iterator[Chapter]:
    """Yield the warnings and the summary, and the ranking of the settings if a scan measured them."""
    opening = [_unfinished_note(result["status"]), *alerts(warnings_of(result)), *alerts(warnings_of(scan))]
    tolerances = of_scan(scan) if scan else []
    yield "Answer", [*opening, *of_run(result, tolerances)]
    if scan and "settings" in scan:
        improves = goal.sign * np.sign(winner_of(result)["objective"]["mean"])
        yield "Which settings matter", [settings.ranking(scan, improves, words)]


def _unfinished_note(status: str) -> str | None:
    return None if status == "complete" else UNFINISHED


def _distributions(ledger: Ledger, best: Evaluation | None, words: Wording) -> Drawing | None:
    """Return histograms of the winner's fresh runs, or None if there are no such runs."""
    if not (best and BEST in ledger.batches):
        return None
    batch = ledger.batches[BEST]
    fresh = batch.results(among=np.arange(len(batch.seeds)) < best["runs"])
    return distributions.histograms(ledger.goal, fresh.outputs, best, words)


def _experiment(folder: Path) -> list[list[str]]:
    """Return the folder's experiment file as a preformatted part, if it has one."""
    path = folder / "experiment.yaml"
    return [path.read_text("utf-8", "replace").splitlines()] if path.is_file() else []


def _of_run(run: History, result: SearchResult) -> Iterator[Chapter]:
    """Yield the chapters of one search."""
    goal = run.ledger.goal
    words = Wording.of(run.folder, run.ledger.header)
    scan = scan_of(run.folder, result)
    many_users = len(run.ledger.users) > 1 and goal.has_users(run.ledger.users, run.ledger.metrics)
    yield from _answer(result, scan, goal, words)
    yield "Front", [fronts.fronts({"front": result.get("front") or []}, words, run)]

    best = _feasible_winner(result)
    point = best or result.get("best_so_far")
    if point and not goal.scenarios:
        yield "Network", networks.network(run, point["parameters"], words)
    yield "Users", [searches.users(best, words) if best and many_users else None]
    yield "Distributions", [_distributions(run.ledger, best, words)]

    has_objective = not goal.several and np.isfinite(run.objective).any()
    progress = searches.progress(run, best, words) if has_objective else None
    yield "Search", [progress, searches.model_errors(run), _times(run)]

    # The elements of a subset or an order have no effects of their own, and no spread to speak of.
    has_own_values = not all(axis.moves_as_one for axis in goal.space.axis_of)
    per_user = many_users and has_own_values
    is_wide = has_own_values and goal.space.size > MOST_VALUES
    objective_alone_decides = has_objective and not goal.constrains_outputs
    if objective_alone_decides and (per_user or is_wide):
        yield from _parameter_effects(run, words, per_user=per_user, is_wide=is_wide)
    has_ranges = (goal.space.high - goal.space.low > goal.space.discrete).any()  # and not only switches
    if per_user and has_ranges and goal.plain and (run.failed == 0).any():
        yield "Dominating set", _dominating(run, words)

    traces = [
        [f"Seed {failure['seed']}: {failure['reason']}", failure["traceback"]] for failure in run.failures[:3]
    ]
    yield "Failures", [searches.failures(run), *traces]
    yield "Experiment", _experiment(run.folder)
    if has_own_values:
        yield from _around_the_winner(run, result, scan, words)


def _feasible_winner(result: SearchResult) -> Evaluation | None:
    """Return the best point if it keeps the constraints and its objective has a value, or else None."""
    best = result["best"]
    if best and best.get("feasible", True) and best["objective"]["mean"] is not None:
        return best
    return None


def _parameter_effects(run: History, words: Wording, *, per_user: bool, is_wide: bool) -> Iterator[Chapter]:
    """Yield each parameter's effect on the objective if `is_wide`, and on each user if `per_user`."""
    columns = [run.objective]
    if per_user:
        columns.extend(run.utilities.T[: len(run.ledger.users)])
    targets = np.column_stack(columns)
    finite = np.isfinite(targets).all(axis=1)
    found = None
    if finite.any():
        found = effects(run.ledger.goal.space, run.points[finite], targets[finite], run.cycle[finite])
    if is_wide:
        drawing = parameters.importance(run, found, words) if found else None
        unclear = "No parameter's effect stands out from the noise of the search's points."
        yield "Which parameters matter", [drawing or unclear]
    yield "Which users they affect", [parameters.dependence(run, found, words) if per_user else None]


def _around_the_winner(
    run: History, result: SearchResult, scan: ScanResult | None, words: Wording
) -> Iterator[Chapter]:
    """Yield the slices and the map through the winner, or through the point that stands in for one."""
    goal = run.ledger.goal
    front = result.get("front")
    middle = front[len(front) // 2] if front else None
    point = result["best"] or result.get("nearest") or middle or result.get("best_so_far")
    if not point or (goal.several and not goal.constrains_outputs):
        return
    flat = warns_of(result, "flat") or warns_of(result, "undefined")
    surface = None if flat else Surface.of(run.observations(goal), goal.space.encode(point["parameters"]))
    if surface and not any(np.isfinite(along.objective).sum() > 1 for along in surface.slices.values()):
        surface = None

    if scan and "parameters" in scan:
        yield "Tolerances", [slices.scanned(run, scan, words)]
    elif not goal.several:
        yield "Slices", [slices.predicted(run, surface, words) if surface else _why_no_model(goal)]

    if front:
        star_label = "on the front"
    elif result["best"] and result["best"].get("feasible", True):
        star_label = "winner"
    else:
        star_label = "best found"
    yield "Map", [slices.heat_map(run, surface, words, star_label) if surface else None]


def _why_no_model(goal: Goal) -> Advice:
    if goal.space.size > MOST_VALUES:
        why = f"Over {MOST_VALUES} values are too many"
    else:
        why = "The search's points are too few or too alike"
    return Advice(f"{why} for a model. qnetopt scan measures each parameter.")


def _times(run: History) -> str:
    """Return a sentence on how the search spent its time."""
    totals = [sum(closing[key] for closing in run.closings) for key in TIMES]
    tasks = ("simulating", "fitting models", "choosing points", "the rest")
    spent = [f"{format_time(seconds)} for {task}" for seconds, task in zip(totals, tasks, strict=True)]
    return f"Time: {', '.join(spent)}."


def _dominating(run: History, words: Wording) -> list[Any]:
    """Return the parts on the points that no other point beats for every user."""
    if len(run.ledger.users) > 3 and len(run.points) ** 2 * len(run.ledger.users) > PARETO_COMPARISONS:
        return [Advice("There are too many points to find the set here. Use qnetopt pareto.")]
    [kept], found = dominating_set([run])
    headline, *tables = sections("pareto", found)
    drawings = [draw(run, kept, words) for draw in (parameters.front, parameters.spread)]
    return [headline, *map(Advice, found["warnings"]), *drawings, *tables]


def _study_wording(folder: Path) -> Wording:
    """Return the wording of the first search within the folder of a comparison or a sweep."""
    first = next((path.parent for path in sorted(folder.rglob(RUN))), None)
    return Wording.of(first, Journal(first).header()) if first else Wording()


def _of_comparison(folder: Path, result: ComparisonResult) -> Iterator[Chapter]:
    """Yield the chapters of a comparison of optimizers."""
    words = _study_wording(folder)
    yield "Answer", [_unfinished_note(result["status"]), *sections("compare", result)]
    if result["optimizers"]:
        yield from _comparison_figures(folder, result, words)
    yield "Folders", [INNER_FOLDERS]


def _comparison_figures(folder: Path, result: ComparisonResult, words: Wording) -> Iterator[Chapter]:
    """Yield the figures of a comparison of optimizers."""
    methods = result["optimizers"]
    yield "Winners", [comparisons.objectives(result, words)]
    if "measure" in result:
        named = {name: read_search(folder / file_name(name) / "1").get("front", []) for name in methods}
        yield "Fronts of the first repeat", [fronts.fronts(named, words)]
    else:
        yield "Progress", [comparisons.progress(result, folder, words)]
    seconds = {name: list(method["time"].values()) for name, method in methods.items()}
    yield "Time", [comparisons.time_shares(seconds)]


def _of_sweep(folder: Path, result: SweepResult) -> Iterator[Chapter]:
    """Yield the chapters of a sweep."""
    words = _study_wording(folder)
    yield "Answer", [_unfinished_note(result["status"]), *sections("sweep", result)]
    if result["searches"]:
        yield from _sweep_figures(result, words)
    yield "Folders", [INNER_FOLDERS]


def _sweep_figures(result: SweepResult, words: Wording) -> Iterator[Chapter]:
    """Yield the figures of a sweep: its searches' fronts if they have any, or else its curves and maps."""
    if any("front" in search for search in result["searches"]):
        named = {}
        for search in result["searches"]:
            values = {words(key): value for key, value in search["values"].items()}
            named[title_of(values)] = search["front"]
        yield "Fronts", [fronts.fronts(named, words)]
        return
    title = f"Against {words(result['key'])}"
    yield title, [*curves.figures_of(result, words), *outputs.curves(result, words)]
    yield "Over both keys", outputs.maps(result, words)
