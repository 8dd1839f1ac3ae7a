"""This module writes the part of a summary that gives each scenario's figures."""

from qnetopt.analysis.curves import title_of
from qnetopt.analysis.fronts import label_of
from qnetopt.common.results import Evaluation, Scenario
from qnetopt.common.units import format_value
from qnetopt.report.text.parts import Advice, Section, Table, with_error
from qnetopt.study.description import measured_figures

MOST_OUTPUTS = 4  # that get a column
VERDICTS = ("broken", "unclear", "met")  # the worst first


def of_scenarios(described: Evaluation) -> list[Section]:
    """Return a table with a row per scenario, and a sentence that names the worst."""
    scenarios = described.get("scenarios")
    if not scenarios:
        return []
    first = scenarios[0]
    own = [name for name, value in first["parameters"].items() if value != described["parameters"][name]]
    outputs = list(measured_figures(first))
    has_objective = described["goal"].get("has_objective", True)
    rows = []
    for number, scenario in enumerate(scenarios):
        row = {"scenario": str(number)}
        row |= {name: format_value(value, 12) for name, value in scenario["settings"].items()}
        row |= {name: format_value(scenario["parameters"][name], described["digits"][name]) for name in own}
        if "objectives" in scenario:
            row |= {label_of(figure): with_error(figure) for figure in scenario["objectives"]}
        elif has_objective:
            row["objective"] = with_error(scenario["objective"])
        figures = measured_figures(scenario)
        row |= {name: with_error(figures.get(name), described["runs"]) for name in outputs[:MOST_OUTPUTS]}
        if verdicts := [one["verdict"] for one in scenario["constraints"] if one["on"] == "outputs"]:
            row["constraints"] = min(verdicts, key=VERDICTS.index)
        rows.append(row)
    parts: list[Section] = [Table(list(rows[0]), [list(row.values()) for row in rows])]
    if len(outputs) > MOST_OUTPUTS:
        parts.append(Advice("result.json has each scenario's other outputs."))
    if "worst_scenario" in described:
        parts.append(_worst(described["worst_scenario"], scenarios))
    return [*parts, "Below, each output is its weighted mean over the scenarios."]


def _worst(number: int, scenarios: list[Scenario]) -> str:
    """Return a sentence that names the worst scenario, and those that the runs cannot tell from it."""
    worst = scenarios[number]
    settings = title_of(worst["settings"])
    text = f"The worst is scenario {number} ({settings}), with {with_error(worst['objective'])}."
    close = [str(i) for i, other in enumerate(scenarios) if i != number and _may_tie(worst, other)]
    return f"{text} The runs cannot tell it from {', '.join(close)}." if close else text


def _may_tie(first: Scenario, second: Scenario) -> bool:
    """Return whether two scenarios' objectives differ by at most two standard errors."""
    a, b = first["objective"], second["objective"]
    if None in (a["mean"], a["sem"], b["mean"], b["sem"]):
        return False
    return bool(abs(a["mean"] - b["mean"]) <= 2 * (a["sem"] ** 2 + b["sem"] ** 2) ** 0.5)
