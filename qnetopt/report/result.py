"""This module defines the object that the Python API returns."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

from qnetopt.common.errors import QnetoptError
from qnetopt.common.results import (
    Command,
    ComparisonResult,
    Evaluation,
    Figure,
    ParetoResult,
    RereadResult,
    ScanResult,
    SearchResult,
    SweepResult,
)
from qnetopt.report.text.summary import sections
from qnetopt.report.text.terminal import as_text
from qnetopt.study import compare
from qnetopt.study.scan import sensitivity
from qnetopt.study.sweep import command as sweep

DataFrame = Any  # of pandas, which is optional and slow to import


class Result(dict[str, Any]):
    """The object that the command prints with --json. It shows itself as the command's summary."""

    _command: Command | None = None  # that made it; without one, it shows itself as a plain dict

    @classmethod
    def of(cls, command: Command, contents: Mapping[str, Any]) -> Self:
        """Return the result of this command, with these contents."""
        result = cls(contents)
        result._command = command
        return result

    def to_pandas(self) -> DataFrame:
        """Return the result as a pandas DataFrame.

        It has a row per point of a run, method of a comparison, search of a sweep or setting of a scan.
        For `evaluate`, it has a row each for the objective, the utilities and the metrics.
        """
        if self._command is None or self._command not in TABLES:
            raise QnetoptError(f"This result has no table. Call to_pandas on one from {', '.join(TABLES)}.")
        return TABLES[self._command](self)

    def __str__(self) -> str:
        if self._command is None:
            return repr(self)
        return as_text(sections(self._command, self))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def _pandas() -> Any:
    """Return the module pandas, or raise QnetoptError if it is not installed."""
    try:
        import pandas
    except ImportError:
        raise QnetoptError("to_pandas needs pandas: pip install pandas") from None
    return pandas


def _read_points(path: Path) -> DataFrame:
    """Return a table of points from a file. Only an empty cell is missing, as a choice may be named NA."""
    return _pandas().read_csv(path, keep_default_na=False, na_values=[""])


def _run_table(result: SearchResult) -> DataFrame:
    """Return a row per point of the search, or the figures of the one point if nothing was tuned."""
    best = result["best"]
    if best and not best["parameters"]:
        return _evaluation_table(best)
    return _read_points(Path(result["directory"], "points.csv"))


def _written_table(result: ParetoResult | RereadResult) -> DataFrame:
    if "file" not in result:
        raise QnetoptError("This result has no table, as only the winner was judged. Read its `winner`.")
    return _read_points(Path(result["file"]))


def _evaluation_table(result: Evaluation) -> DataFrame:
    rows: dict[str, Figure] = {}
    if several := result.get("objectives"):
        rows |= {f"objective[{i}]": objective for i, objective in enumerate(several)}
    else:
        rows["objective"] = result["objective"]
    rows |= {f"utility.{user}": utility for user, utility in result["utilities"].items()}
    rows |= result["metrics"]
    return _pandas().DataFrame.from_dict(rows, orient="index", columns=["mean", "sem"])


def _comparison_table(result: ComparisonResult) -> DataFrame:
    return _pandas().DataFrame(compare.rows_of(result))


def _sweep_table(result: SweepResult) -> DataFrame:
    return _pandas().DataFrame(sweep.rows_of(result))


def _scan_table(result: ScanResult) -> DataFrame:
    """Return a row per setting if the scan measured any, and otherwise a row per simulated point."""
    if "settings" in result:
        return _pandas().DataFrame(sensitivity.rows_of(result))
    return _pandas().read_csv(Path(result["directory"], "scan.csv"))


# Each function takes the result of its own command.
TABLES: dict[Command, Callable[[Any], DataFrame]] = {
    "run": _run_table,
    "evaluate": _evaluation_table,
    "compare": _comparison_table,
    "sweep": _sweep_table,
    "scan": _scan_table,
    "pareto": _written_table,
    "reread": _written_table,
}
