"""report.html, and each of its figures as PNG and PDF."""

import base64
import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import numpy as np
from threadpoolctl import threadpool_limits

from qnetopt.analysis.importance import effects
from qnetopt.common.files import write_atomically, writing
from qnetopt.common.text import printable
from qnetopt.common.version import __version__
from qnetopt.report import goal_figures, search_figures, space_figures, study_figures
from qnetopt.report.drawing import STYLE, Drawing, time_shares
from qnetopt.report.tables import Alert, Table, sections
from qnetopt.storage.history import History
from qnetopt.storage.summaries import COMPARISON, RUN, kind_of, read_summary
from qnetopt.storage.tables import TIMES
from qnetopt.study.pareto import dominating_set

Chapter = tuple[str, list[Any]]  # a heading, with sentences, tables, drawings and preformatted lines
UNFINISHED = "This has not finished. The page shows it as it stood."
PARETO_COMPARISONS = 2e10  # points² × users; beyond this the page would keep its reader waiting


def write_page(folder: Path, out: Path | None) -> Path:
    kind, out = kind_of(folder), out or folder
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(
        Path(__file__).with_name("page.html").read_text("utf-8")
    )
    with matplotlib.rc_context(STYLE), threadpool_limits(1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        name, chapters = _run(folder) if kind == RUN else _study(folder, kind)
        with writing(out):
            (out / "figures").mkdir(exist_ok=True)
            blocks = [
                (title, [_block(part, out) for part in parts if part])
                for title, parts in chapters
                if any(parts)
            ]
            write_atomically(
                out / "report.html",
                template.render(name=printable(name), chapters=blocks, version=__version__),
            )
    return out / "report.html"


def _block(part: Any, out: Path) -> dict[str, Any]:
    if isinstance(part, Table):
        return {"table": [list(map(printable, row)) for row in [part.header, *part.rows]]}
    if isinstance(part, Alert):
        return {"alert": part.kind, "text": printable(part.message)}
    if isinstance(part, list):
        return {"code": printable("\n".join(part))}
    if not isinstance(part, Drawing):
        return {"text": printable(part)}
    for form in ("png", "pdf"):
        part.figure.savefig(data := io.BytesIO(), format=form)
        write_atomically(out / "figures" / f"{part.name}.{form}", data.getvalue())
        if form == "png":
            picture = base64.b64encode(data.getvalue()).decode()
            part.figure.set_layout_engine("none")  # laying out again would only cost time
    return {"picture": picture, "name": part.name, "caption": printable(part.caption)}


def _run(folder: Path) -> tuple[str, Iterator[Chapter]]:
    run = History.read(folder)
    return run.ledger.header["name"], _run_chapters(run, read_summary(folder / "result.json"))


def _run_chapters(run: History, result: dict[str, Any]) -> Iterator[Chapter]:
    best, many = result["best"], len(run.ledger.users) > 1
    yield "Result", [result["status"] != "complete" and UNFINISHED, *sections(result)]
    goal, front = run.ledger.goal, result.get("front") or []
    yield "Front", [goal_figures.fronts({"front": front}, run)]
    if goal.has_rules and (through := best or result.get("nearest") or (front and front[len(front) // 2])):
        yield "Feasible region", [goal_figures.feasible_region(run, through)]
    best = best if best and best.get("feasible", True) and best["objective"]["mean"] is not None else None
    if not goal.several and np.isfinite(run.objective).any():
        yield "Progress", [search_figures.progress(run, best)]
    yield "Users", [best and many and search_figures.users(best)]
    if point := best or result.get("best_so_far"):
        yield "Network", search_figures.network(run, point["parameters"])

    if not (goal.several or goal.has_rules) and np.isfinite(run.objective).any():  # where it alone decides
        yield from _parameter_chapters(run)
    yield "How well the surrogate predicts", [search_figures.model_errors(run)]
    if many and goal.plain and (run.failed == 0).any():
        yield "Dominating set", _dominating(run)
    seconds = [sum(closing[key] for closing in run.closings) for key in TIMES]
    yield "Time", [time_shares({result["optimizer"]: seconds})]
    traces = [[f"Seed {own['seed']}: {own['reason']}", own["traceback"]] for own in run.failures[:3]]
    yield "Failures", [search_figures.failures(run) or "No run of the search failed.", *traces]
    if (run.folder / "experiment.yaml").is_file():
        yield "Experiment", [(run.folder / "experiment.yaml").read_text("utf-8", "replace").splitlines()]


def _parameter_chapters(run: History) -> Iterator[Chapter]:
    space, many = run.ledger.space, len(run.ledger.users) > 1
    sound = np.isfinite(run.objective)
    found = effects(
        space, run.points[sound], np.column_stack([run.objective, run.utilities])[sound], run.cycle[sound]
    )
    too_few = "The search tried too few points to tell the parameters apart."
    yield "Which parameters matter", [space_figures.importance(run, found) if found else too_few]
    yield "Which users they affect", [many and space_figures.dependence(run, found)]
    yield "Map", [space_figures.heat_map(run, found) if space.size > 1 else space_figures.curve(run)]


def _dominating(run: History) -> list[Any]:
    if len(run.ledger.users) > 3 and len(run.points) ** 2 * len(run.ledger.users) > PARETO_COMPARISONS:
        return ["There are too many points to find the set here. Use qnetopt pareto."]
    [kept], found = dominating_set([run])
    headline, *tables = sections(found)
    return [
        headline,
        *found["warnings"],
        space_figures.front(run, kept),
        space_figures.spread(run, kept),
        *tables,
    ]


def _study(folder: Path, kind: str) -> tuple[str, Iterator[Chapter]]:
    result = read_summary(folder / kind)
    chapters: list[Chapter] = [("Result", [result["status"] != "complete" and UNFINISHED, *sections(result)])]
    if kind == COMPARISON and result["optimizers"]:
        times = {name: list(own["time"].values()) for name, own in result["optimizers"].items()}
        chapters.append(("Winners", [study_figures.objectives(result)]))
        if "measure" in result:
            firsts = {
                name: read_summary(folder / name / "1" / "result.json") for name in result["optimizers"]
            }
            chapters.append(
                (
                    "Fronts of the first repeat",
                    [goal_figures.fronts({name: own.get("front", []) for name, own in firsts.items()})],
                )
            )
        else:
            chapters.append(("Progress", [study_figures.progress(result, folder)]))
        chapters.append(("Time", [time_shares(times)]))
    elif any("front" in search for search in result.get("searches", [])):
        fronts = {f"{result['key']} = {own['value']}": own["front"] for own in result["searches"]}
        chapters.append(("Fronts", [goal_figures.fronts(fronts)]))
    elif result.get("searches"):
        chapters.append((f"Against {result['key']}", study_figures.sweep(result)))
    chapters.append(("Single searches", ["Each is a run's folder inside this one, for qnetopt report."]))
    return result["name"], iter(chapters)
