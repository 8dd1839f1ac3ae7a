"""This module reads the results that a folder holds, each with its declared type."""

from pathlib import Path
from typing import cast

from qnetopt.common.results import ComparisonResult, ResultWarning, ScanResult, SearchResult, SweepResult
from qnetopt.released.records import current_sweep
from qnetopt.storage.summaries import COMPARISON, SCAN, SWEEP, read_summary


def read_search(folder: Path) -> SearchResult:
    """Return what a run's result.json holds."""
    return cast(SearchResult, read_summary(folder / "result.json"))


def read_scan(folder: Path) -> ScanResult:
    """Return what a run's scan.json holds."""
    return cast(ScanResult, read_summary(folder / SCAN))


def read_comparison(folder: Path) -> ComparisonResult:
    """Return what a comparison's compare.json holds."""
    return cast(ComparisonResult, read_summary(folder / COMPARISON))


def read_sweep(folder: Path) -> SweepResult:
    """Return what a sweep's sweep.json holds."""
    return cast(SweepResult, current_sweep(read_summary(folder / SWEEP)))


def warnings_of(
    result: SearchResult | ScanResult | ComparisonResult | SweepResult | None,
) -> list[ResultWarning]:
    """Return a stored result's warnings, or none if it is missing or its release did not record any."""
    return result.get("warnings", []) if result else []
