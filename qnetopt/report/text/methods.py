"""This module writes a paper's paragraphs on how a result was obtained, from only what its folder records."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qnetopt.analysis.curves import title_of, was_searched, winner_of
from qnetopt.analysis.fronts import label_of
from qnetopt.common.results import (
    ComparisonResult,
    Evaluation,
    Json,
    ResultWarning,
    ScanResult,
    SearchResult,
    SweepResult,
)
from qnetopt.common.text import counted, listing
from qnetopt.common.units import format_time, format_value, parse_time
from qnetopt.config.document import Document
from qnetopt.goal import Goal
from qnetopt.report.text.gaps import sentence_of
from qnetopt.report.text.parts import Alert, Citation, Paragraph
from qnetopt.report.text.provenance import Piece, model_of, optimizer_of, settings_text
from qnetopt.storage.journal import Journal
from qnetopt.storage.ledger import Ledger

ALL = 1000  # a limit on the names in a listing that is high enough to show them all


class Search:
    """A Search holds one search's result, with what its folder says of the experiment."""

    def __init__(self, folder: Path, result: SearchResult, label: str = "") -> None:
        self.folder = folder
        self.result = result
        self.label = label
        self.file = Document.read(folder / "experiment.yaml").data
        self.header = Journal(folder).header() or {}

    @property
    def points(self) -> int:
        """Return how many different points were tried. An earlier release counted each visit to one."""
        return int(self.result["search"].get("distinct_points") or Ledger.read(self.folder).distinct_points())

    @property
    def reads_outputs(self) -> bool:
        """Return whether an objective depends on what the runs give."""
        goal = Goal.from_json(self.header["space"], self.header["goal"])
        if (
            goal.several
            or not goal.objective
            or any(constraint.penalty for constraint in goal.written_constraints)
        ):
            return True
        return not goal.formulas[-1].exact


@dataclass(frozen=True)
class Study:
    """A Study holds the searches that a paper reports, with any scan, comparison or sweep of them."""

    searches: list[Search]
    warnings: list[ResultWarning]  # of the whole
    scan: ScanResult | None = None
    comparison: ComparisonResult | None = None
    sweep: SweepResult | None = None


def methods_of(study: Study, findings: list[Alert]) -> list[Paragraph | Alert]:
    """Return the methods section for a run, a sweep or a comparison."""
    searches = study.searches
    varied: list[str] = []
    if study.sweep:
        varied = study.sweep["keys"]
    files = [search.file for search in searches]
    skipped = [*varied, *files[0].get("scenarios", {}).get("settings", {})]
    model = model_of(files, [search.header for search in searches], skipped)
    paragraphs = [[*_program(searches), *model, *_distinct(map(_scenarios, searches))]]
    definitions = _distinct(map(_definitions, searches))
    if any(was_searched(search.result) for search in searches):
        aims = [*_distinct(map(_parameters, searches)), *_distinct(map(_goal, searches)), *definitions]
        paragraphs += [
            [*aims, *_design(study)],
            [
                *optimizer_of([(search.file["optimizer"], search.folder) for search in searches]),
                *_effort(searches),
            ],
            [*_errors(study), *_gaps(searches), *_scan(study.scan)],
        ]
    else:
        paragraphs.append([*definitions, *_design(study), *_plain_runs(searches), *_scan(study.scan)])
    closing = "qnetopt gave these warnings." if findings else "qnetopt gave no warning."
    return [*(Paragraph(pieces) for pieces in paragraphs), Paragraph([closing]), *findings]


def _distinct(sentences: Iterable[str]) -> list[Piece]:
    """Return the first three different sentences. Searches differ in a sweep of a bound or a constraint."""
    found = list(dict.fromkeys(sentences))
    pieces: list[Piece] = [found[0]]
    pieces += [f"In other searches: {text}" for text in found[1:3]]
    if len(found) > 3:
        pieces.append("And so on. ")
    return pieces


def _span(values: Iterable[int]) -> str:
    """Return the range of some counts as "low to high", or as one number if they are all equal."""
    counts = list(values)
    low, high = min(counts), max(counts)
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def _program(searches: list[Search]) -> list[Piece]:
    """Return the sentence that names the versions of qnetopt that were used, and cites its paper."""
    versions = [search.file.get("versions", {}) for search in searches]
    versions += [later for first in versions for later in first.get("continued_with", [])]
    numbers = listing(sorted({str(version.get("qnetopt")) for version in versions}), ALL)
    return [
        f"We used qnetopt {numbers}, which implements and extends the methods of a paper on surrogate-guided "
        "optimization ",
        Citation(("prielinger2024",)),
        ". ",
    ]


def _parameters(search: Search) -> str:
    """Return the sentence that lists the tuned parameters, each with the values that it may take."""
    found = []
    for axis in search.header["space"]["axes"]:
        text = _domain(axis)
        if axis.get("per_scenario"):
            text += ", with a value of its own in each scenario"
        elif (count := max(axis["group_of"]) + 1) > 1 and not (axis.get("permutation") or axis.get("subset")):
            text = f"{count} values, each {text}"
        if condition := axis.get("when"):
            text += f", where {condition}"
        found.append(f"{axis['name']} ({text})")
    return f"We tuned {listing(found, ALL)}. "


def _domain(axis: Json) -> str:
    """Return the values that a parameter may take, in words."""
    if subset := axis.get("subset"):
        low, high = subset["count"]
        size = f"{low}" if low == high else f"{low} to {high}"
        return f"a subset of {size} of {format_value(subset['items'])}"
    if axis.get("permutation"):
        return f"an order of {format_value(axis['choices'])}"
    if axis["choices"]:
        return f"one of {', '.join(format_value(choice, 12) for choice in axis['choices'])}"
    text = f"from {axis['low']:.12g} to {axis['high']:.12g}"
    if axis["kind"] != "float":
        text = f"an integer {text}"
    if axis["log"]:
        text += " on a logarithmic scale"
    return text


def _scenarios(search: Search) -> str:
    """Return the sentences on the scenarios and how they were combined, or no text without any."""
    if not (scenarios := search.header["goal"].get("scenarios")):
        return ""
    given = scenarios["given"]
    settings = [f"{name} = {format_value([own[name] for own in given], 12)}" for name in given[0]]
    text = f"There were {counted(len(given), 'scenario')}, with {listing(settings, ALL)}. "
    if scenarios["objective"] == "worst":
        text += "The objective was that of the worst scenario"
    elif weights := search.file["scenarios"].get("weights"):
        text += f"The objective was the mean over the scenarios with the weights {format_value(weights, 12)}"
    else:
        text += "The objective was the mean over the scenarios"
    return f"{text}, and any constraint had to hold in each. A run is one simulation in one scenario. "


def _definitions(search: Search) -> str:
    """Return the sentences on the file's quantities, and on chances and quantiles if it has any."""
    quantities = search.file.get("quantities", {})
    defined = listing([f"{name} = {formula}" for name, formula in quantities.items()], ALL)
    text = f"We defined {defined}. " if defined else ""
    written = str([quantities, search.header["goal"], search.header["space"]["constraints"]])
    if "chance(" in written:
        text += "A chance is the share of single runs, and its interval is exact (Clopper and Pearson). "
    if "quantile(" in written:
        text += "A quantile is taken over single runs, and its interval lies between two of their values. "
    return text


def _plain_runs(searches: list[Search]) -> list[Piece]:
    """Return the sentences on the runs of a study without a search."""
    points = [winner_of(search.result) for search in searches]
    text = f"{'Each' if len(points) > 1 else 'The'} point had {_span(point['runs'] for point in points)} runs"
    text += " in each scenario" if "scenarios" in points[0] else ""
    seeds = {search.result["seed"] for search in searches}
    text += f", whose seeds came from the seed {min(seeds)}. " if len(seeds) == 1 else ". "
    if len(points) > 1 and len(seeds) == 1:
        text += "All points had the same seeds, so their errors may be correlated. "
    if failed := sum(point["failed_runs"] for point in points):
        text += f"Of all runs, {failed:,} failed and are left out. "
    text += _partly_defined(points)
    return [
        f"{text}A number after ± is one standard error of the mean. For a function of several means, "
        "it comes from resampling those means with their covariance. "
    ]


def _goal(search: Search) -> str:
    """Return the sentences on the objectives, the constraints and the penalties."""
    goal = search.header["goal"]
    constraints = search.header["space"]["constraints"]
    if isinstance(several := goal.get("objectives"), list):
        aims = [
            f"{'maximizing' if entry.get('maximize') else 'minimizing'} {label_of(entry)}"
            for entry in several
        ]
        text = f"The goal was the Pareto front of {listing(aims)}"
    elif several:
        text = "The goal was the Pareto front of the users' utilities"
    else:
        text = f"The goal was to {goal['direction']} {goal.get('objective') or 'the sum of the utilities'}"
    best = search.result["best"]
    if best and (unit := best.get("goal", {}).get("unit")):
        text += f" ({unit})"
    text += ", with each output of the simulator standing for its mean over runs. "
    hard = [_constraint_text(one, search.result) for one in constraints if not one.get("penalty")]
    penalized = [one for one in constraints if one.get("penalty")]
    if hard:
        text += f"The constraints were {'; '.join(hard)}. "
    for constraint in penalized:
        text += f"Breaking {constraint['rule']} cost a penalty of {constraint['penalty']:g} per unit. "
    return text


def _constraint_text(constraint: Json, result: SearchResult) -> str:
    """Return a constraint as written, with its confidence if its margin is noisy."""
    point = result["best"] or result.get("nearest") or next(iter(result.get("front", [])), None)
    verdicts = point.get("constraints", []) if point else []
    noisy = any(found["rule"] == constraint["rule"] and found["margin"]["sem"] for found in verdicts)
    return constraint["rule"] + (f" (with {100 * constraint['confidence']:g}% confidence)" if noisy else "")


def _design(study: Study) -> list[Piece]:
    """Return the sentences on the design of a comparison or a sweep, and none for a single search."""
    if study.comparison:
        repeats = len(next(iter(study.comparison["optimizers"].values()))["objectives"])
        return [f"Each optimizer made {repeats} searches, and within one repeat all had the same seeds. "]
    if study.sweep:
        return _sweep_design(study.sweep, study.searches)
    return []


def _sweep_design(result: SweepResult, searches: list[Search]) -> list[Piece]:
    """Return the sentences on a sweep's values, its further searches and its reference lines."""
    rows = [search["values"] for search in result["searches"]]
    keys = []
    for key in rows[0]:
        values = dict.fromkeys(format_value(row[key], 12) for row in rows)
        keys.append(f"{key} ({', '.join(values)})")
    what = "made a search for" if was_searched(result["searches"][0]) else "simulated"
    text = f"We {what} each {'combination' if len(keys) > 1 else 'value'} of {listing(keys)}. "
    if work := result.get("neighbours"):
        text += (
            f"Each winner was then tried at the neighbouring values of {result['key']}, in "
            f"{counted(work['trial_runs'], 'run')}. "
        )
        if continued := [
            f"({title_of(search['values'])})" for search in result["searches"] if "continued" in search
        ]:
            text += (
                f"It did better at {listing(continued, ALL)}, where we report a further search that began "
                "from it. "
            )
    if extended := result.get("extended"):
        text += f"The budget was doubled for the {counted(len(extended), 'search')} with the widest gap. "
    references = [
        f"“{label}” is {formula}" for label, formula in searches[0].file.get("references", {}).items()
    ]
    if references:
        text += f"The line {listing(references, ALL)}. "
    return [text]


def _effort(searches: list[Search]) -> list[Piece]:
    """Return the sentences on the searches' runs, seeds, limits and starting data."""
    totals = [search.result["search"] for search in searches]
    files = [search.file for search in searches]
    text = (
        f"{'Each' if len(searches) > 1 else 'The'} search made {_span(total['runs'] for total in totals)} "
        f"runs of the simulator at {_span(search.points for search in searches)} points"
    )
    seeds = {search.result["seed"] for search in searches}
    text += f", with the seed {min(seeds)}. " if len(seeds) == 1 else ". "
    if limits := {seconds for file in files if (seconds := file["budget"].get("time"))}:
        times = [format_time(parse_time(limit)) for limit in sorted(limits, key=str)]
        text += f"The time limit was {listing(times)}. "
    if stopped := [search for search in searches if search.result["search"].get("stopped_by") == "gap"]:
        which = "It" if len(searches) == 1 else f"Of these, {len(stopped)}"
        limit = stopped[0].file["budget"]["gap"]
        text += f"{which} ended when the bound on the optimum's lead had fallen to {limit}. "
    if effort := files[0].get("effort"):
        costs = _span(round(total["cost"]) for total in totals)
        text += (
            f"Some runs had a cheaper value of {effort['setting']}, so that together they cost as much as "
            f"{costs} full runs. "
        )
    if failed := sum(total["failed_runs"] for total in totals):
        text += f"In all, {failed:,} of these runs failed. "
    if starts := [
        search for search in searches if search.file.get("start_from") and "continued" not in search.result
    ]:
        text += f"It began from {counted(len(starts[0].file['start_from']), 'given point')}. "
    if any(search.result.get("learned_from") for search in searches):
        text += "Results of earlier searches or tables were given to the optimizer, outside these runs. "
    return [text]


def _errors(study: Study) -> list[Piece]:
    """Return the sentences on the fresh runs, and on what the reported errors mean."""
    searches = study.searches
    results = [search.result for search in searches]
    points = [point for one in results for point in one.get("front") or [one["best"] or one["nearest"]]]
    which = "each point of the front" if "front" in results[0] else "the winner"
    where = "in each scenario, " if "scenarios" in points[0] else ""
    text = (
        f"After its search, {which} was simulated again in {_span(point['runs'] for point in points)} runs "
        f"{where}with fresh seeds, and its reported values come from those alone. "
    )
    if changes := results[0].get("final_simulator"):
        text += f"These runs had {settings_text(changes | changes.get('settings', {}), ['settings'])}. "
    if failed := sum(point["failed_runs"] for point in points):
        text += f"Of these, {failed:,} failed and are left out. "
    text += _partly_defined(points)
    if replaced := sum(len(one.get("replaced", [])) for one in results):
        text += (
            f"In {counted(replaced, 'case')} such runs ruled out a first winner, and the next was judged on "
            "other seeds. "
        )
    figures = [figure for point in points for figure in point.get("objectives") or [point["objective"]]]
    if any(figure["sem"] is None and figure["mean"] is not None for figure in figures):
        text += "A figure from a single run has no error. "
    elif not any(search.reads_outputs for search in searches):
        text += "The objective follows from the parameters alone, so it has no statistical error. "
    elif not any(figure["sem"] for figure in figures):
        text += "The objective was the same in all of a point's runs. "
    text += "A number after ± is one standard error of the mean"
    if any(search.header["goal"].get("objective") or "front" in search.result for search in searches):
        text += (
            ". For a function of several means, it comes from resampling those means with their covariance"
        )
    if study.comparison:
        text += (
            ". An optimizer's figure is the mean over its repeats, with Student's 95% interval. Differences "
            "from the leader are paired by repeat, and their intervals are widened for all pairs (Bonferroni)"
        )
    if not study.sweep:
        text += ". Plots of a search's progress, and predictions of a model, rest on the search's own runs"
    return [text + ". The errors do not include how far a search may have fallen short of the true optimum. "]


def _gaps(searches: list[Search]) -> list[Piece]:
    """Return the sentences on how far the searches may have fallen short of the optimum."""
    gaps = [search.result["gap"] for search in searches if search.result.get("gap")]
    known = [gap for gap in gaps if gap["bound"] is not None]
    if not known:
        return [sentence_of(gaps[0], "") + " "] if gaps else []
    text = "We bounded that with samples of Gaussian-process models of the search's runs. "
    widest = max(known, key=lambda gap: gap["share"])
    sentence = sentence_of(widest, searches[0].result["direction"])
    text += sentence if len(gaps) == 1 else f"For the search with the widest bound, t{sentence[1:]}"
    if len(known) < len(gaps):
        text += f" For {len(gaps) - len(known)} of the {len(gaps)} searches, no bound could be given."
    return [text + " "]


def _partly_defined(points: list[Evaluation]) -> str:
    """Return a sentence on the outputs whose means rest on fewer runs than the others."""
    runs: dict[str, list[int]] = {}
    for point in points:
        for name, output in [*point["utilities"].items(), *point["metrics"].items()]:
            if output.get("runs", np.inf) < point["runs"] - point["failed_runs"]:
                runs.setdefault(name, []).append(output["runs"])
    means = listing([f"{name} over {_span(counts)}" for name, counts in runs.items()], 8)
    return f"Some outputs are means over only the runs that defined them: {means}. " if runs else ""


def _scan(scan: ScanResult | None) -> list[Piece]:
    """Return the sentences on how a scan measured the tolerances and the elasticities."""
    text = ""
    if scan and "parameters" in scan:
        text += (
            "A parameter's tolerance is the range in which, changed alone, it worsens the objective by at "
            f"most {scan['loss']:.3g} and keeps the constraints. The tolerances come from "
            f"{counted(scan['runs'], 'further run')}. "
        )
    if scan and (about := scan.get("settings_scan")):
        text += (
            f"The elasticities, d ln(objective) / d ln(setting), are finite differences at the winner, from "
            f"{counted(about['runs'], 'further run')} on shared seeds. "
        )
        if about["binding"]:
            text += (
                "They include each binding constraint through its Lagrange multiplier, so that they describe "
                "the best objective that can be reached. "
            )
    return [text]
