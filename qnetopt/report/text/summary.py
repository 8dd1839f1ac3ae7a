"""This module turns any result into the sentences and tables that the terminal, page and export show."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from qnetopt.common.results import Command, ResultWarning
from qnetopt.report.text.parts import Alert, Section
from qnetopt.report.text.runs import of_evaluation, of_reread, of_run
from qnetopt.report.text.scans import of_scan
from qnetopt.report.text.studies import of_comparison, of_pareto
from qnetopt.report.text.sweeps import of_sweep

# Each function takes the result of its own command.
SUMMARIES: dict[Command, Callable[[Any], list[Section]]] = {
    "run": of_run,
    "evaluate": partial(of_evaluation, which_runs="runs"),
    "compare": of_comparison,
    "sweep": of_sweep,
    "scan": of_scan,
    "pareto": of_pareto,
    "reread": of_reread,
    "export": lambda result: [],
}


def alerts(warnings: list[ResultWarning]) -> list[Alert]:
    """Return an alert for each warning."""
    return [Alert(warning["kind"], warning["message"]) for warning in warnings]


def sections(command: Command, result: Mapping[str, Any]) -> list[Section]:
    """Return the warnings of a command's result, followed by its summary."""
    summary = SUMMARIES[command](result)
    if command == "pareto":  # whose warnings are plain sentences that it logs
        return summary
    return [*alerts(result.get("warnings", [])), *summary]
