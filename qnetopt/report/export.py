"""This module writes a paper's methods and results in Markdown and LaTeX, its references and its figures."""

from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from qnetopt.analysis.curves import title_of
from qnetopt.common.errors import InputError
from qnetopt.common.files import csv_table
from qnetopt.common.results import ComparisonResult, ExportResult, SweepResult
from qnetopt.common.text import file_name
from qnetopt.report.chapters import ABOUT_THE_FOLDER, Chapter, chapters_of, in_order, scan_of
from qnetopt.report.figures.drawing import Drawing
from qnetopt.report.figures.saving import rendered
from qnetopt.report.figures.style import styled
from qnetopt.report.stored import read_comparison, read_search, read_sweep, warnings_of
from qnetopt.report.text import latex, markdown
from qnetopt.report.text.bibliography import Paper, papers
from qnetopt.report.text.findings import findings_of
from qnetopt.report.text.methods import Search, Study, methods_of
from qnetopt.report.text.parts import Advice, Alert, Citation, Paragraph
from qnetopt.storage.summaries import COMPARISON, RUN, SWEEP, kind_of, write_files
from qnetopt.study.warnings import OF_THE_SEARCH

FORMATS = {"md": markdown, "tex": latex}


def write_export(folder: Path, to: Path) -> ExportResult:
    """Write a finished folder's files for a paper into `to`, and return their names and the warnings."""
    study = _finished_study(folder)
    if any((to / marker).exists() for marker in (RUN, COMPARISON, SWEEP)):
        raise InputError(
            "holds results, which the export could overwrite. Choose another --to.", place=str(to)
        )
    findings = _findings(study)
    methods = methods_of(study, findings)
    with styled(), threadpool_limits(1):
        chapters = _for_a_paper(in_order(list(chapters_of(folder)[1])), findings)
    files = _text_files(methods, chapters) | _figure_files(chapters)
    write_files(to, files, "--to")
    warnings = study.warnings + warnings_of(study.scan)
    return {"directory": str(to), "files": sorted(files), "warnings": warnings}


def _text_files(methods: list[Paragraph | Alert], chapters: list[Chapter]) -> dict[str, str | bytes]:
    """Return the references, the LaTeX preview, and the methods and results in each format, by file name."""
    cited = _cited_papers(methods)
    files: dict[str, str | bytes] = {
        "references.bib": _document([paper.bibtex for paper in cited]),
        "preview.tex": latex.WRAPPER,
    }
    for ending, markup in FORMATS.items():
        blocks = [markup.block(part) for part in methods]
        if markup is markdown:  # LaTeX lists them from references.bib
            blocks.append(markdown.heading("References"))
            blocks += [markdown.escaped(paper.long) for paper in cited]
        files[f"methods.{ending}"] = _document(blocks)
        results = [text for title, parts in chapters for text in _blocks(title, parts, markup)]
        files[f"results.{ending}"] = _document(results)
    return files


def _cited_papers(methods: list[Paragraph | Alert]) -> list[Paper]:
    """Return each cited paper once, in the order of first citation."""
    pieces = [piece for part in methods if isinstance(part, Paragraph) for piece in part.pieces]
    keys = [key for piece in pieces if isinstance(piece, Citation) for key in piece.keys]
    return [papers()[key] for key in dict.fromkeys(keys)]


def _figure_files(chapters: list[Chapter]) -> dict[str, str | bytes]:
    """Return each figure as PDF and SVG, and its numbers as CSV, by file name."""
    drawings = [part for _, parts in chapters for part in parts if isinstance(part, Drawing)]
    files: dict[str, str | bytes] = {}
    for drawing in drawings:
        for ending, data in rendered(drawing.figure, ("pdf", "svg")).items():
            files[f"{drawing.name}.{ending}"] = data
        files[f"{drawing.name}.csv"] = csv_table(drawing.numbers())
    return files


def _findings(study: Study) -> list[Alert]:
    """Return the warnings of the searches and the scan as findings for a paper.

    In a comparison, how a weaker method's search went is its result, and no warning.
    """
    labelled = []
    for search in study.searches:
        warnings = warnings_of(search.result) + warnings_of(study.scan)
        if study.comparison and not search.label.startswith(f"{study.comparison['leader']},"):
            warnings = [warning for warning in warnings if warning["kind"] not in OF_THE_SEARCH]
        labelled.append((search.label, warnings))
    return findings_of(labelled)


def _for_a_paper(chapters: list[Chapter], findings: list[Alert]) -> list[Chapter]:
    """Return the chapters without advice and tracebacks, and with the findings in place of the warnings."""
    kept = []
    for title, parts in chapters:
        parts = parts[:1] if title == "Failures" else parts
        parts = [part for part in parts if part and not isinstance(part, Advice | Alert)]
        if title == "Answer":
            parts = [*findings, *parts]
        if parts and title not in ABOUT_THE_FOLDER:
            kept.append((title, parts))
    return kept


def _blocks(title: str, parts: list[Any], markup: Any) -> list[str]:
    """Return a chapter in a markup. Figures may float away, so a chapter of only figures has no heading."""
    blocks = []
    if not all(isinstance(part, Drawing) for part in parts):
        blocks.append(markup.heading(title))
    for part in parts:
        if isinstance(part, Drawing):
            blocks.append(markup.figure(part.name, part.caption))
        else:
            blocks.append(markup.block(part))
    return blocks


def _document(blocks: list[str]) -> str:
    return "\n\n".join(blocks) + "\n"


def _finished_study(folder: Path) -> Study:
    """Return what a folder holds. Raise InputError if its command has not finished."""
    kind = kind_of(folder)
    if kind == COMPARISON:
        comparison = read_comparison(folder)
        _require_complete(comparison["status"], folder)
        return Study(_repeats(folder, comparison), warnings_of(comparison), comparison=comparison)
    if kind == SWEEP:
        sweep = read_sweep(folder)
        _require_complete(sweep["status"], folder)
        return Study(_swept_searches(folder, sweep), warnings_of(sweep), sweep=sweep)
    result = read_search(folder)
    _require_complete(result["status"], folder)
    return Study([Search(folder, result)], warnings_of(result), scan=scan_of(folder, result))


def _require_complete(status: str, folder: Path) -> None:
    if status != "complete":
        raise InputError(
            "this has not finished. Run its command again to its end, and then export it.", place=str(folder)
        )


def _repeats(folder: Path, result: ComparisonResult) -> list[Search]:
    """Return a comparison's searches, each located relative to the folder, which may have moved."""
    places = {
        f"{name}, repeat {repeat}": folder / file_name(name) / str(repeat)
        for name, entry in result["optimizers"].items()
        for repeat in range(1, len(entry["objectives"]) + 1)
    }
    return [Search(place, read_search(place), label) for label, place in places.items()]


def _swept_searches(folder: Path, result: SweepResult) -> list[Search]:
    """Return a sweep's searches, each located relative to the folder, which may have moved."""
    return [
        Search(
            folder / Path(search["directory"]).relative_to(result["directory"]),
            search,
            title_of(search["values"]),
        )
        for search in result["searches"]
    ]
