"""This module summarizes a scan: the parameters' tolerances and the effects of the fixed settings."""

import math
from typing import Any, Literal

from qnetopt.common.results import Edge, Figure, ScanResult, SettingEffect
from qnetopt.common.text import counted, listing
from qnetopt.common.units import format_value
from qnetopt.report.text.parts import Section, Table, with_error
from qnetopt.report.text.runs import digits_of

REASONS = {"loss": "", "bound": " (its bound)", "failures": " (runs fail beyond)"}


def of_scan(result: ScanResult) -> list[Section]:
    """Return the summary of a scan of the parameters, of the fixed settings, or of both."""
    parts: list[Section] = []
    if "parameters" in result:
        parts += _tolerances(result)
    if "settings" in result:
        parts += _settings(result)
    return parts


def _settings(result: ScanResult) -> list[Section]:
    """Return the table of the fixed settings' effects, with the sentences that explain it."""
    entries = result["settings"]
    about = result["settings_scan"]
    relative = any(entry.get("elasticity") for entry in entries.values())
    halves = any(entry.get("halved_error") for entry in entries.values())
    if relative:
        text = (
            "The fixed settings, with the one that matters most first. An elasticity of 0.5 says that "
            "1% more of the setting makes the best objective 0.5% larger."
        )
    else:
        text = (
            "The objective is too near zero for ratios, so these are its slopes against the logarithm "
            "of each fixed setting."
        )
    if any("error_elasticity" in entry for entry in entries.values()):
        text += " A probability above one half is ranked by the effect of its error, which is 1 minus it."
    text += f"\nThey rest on {counted(about['runs'], 'fresh run')}."
    if about["binding"]:
        text += f" The parameters adjust, held only by {listing(about['binding'])}."
        if halves:
            text += " For halving an error, that holds only to first order."
    parts: list[Section] = [text, _effects_table(entries, "elasticity" if relative else "slope", halves)]
    if left_out := [f"{name} {reason}" for name, reason in about["left_out"].items()]:
        parts.append(f"Left out: {'; '.join(left_out)}.")
    return parts


def _effects_table(
    entries: dict[str, SettingEffect], measure: Literal["elasticity", "slope"], halves: bool
) -> Table:
    """Return a row per setting with its `measure`, and with the gain from halving its error if `halves`."""
    header = ["setting", "value", measure]
    if halves:
        header.append("halving its error gains")
    rows = []
    for name, entry in entries.items():
        row = [name, format_value(entry["value"]), with_error(entry[measure]) or "unknown"]
        if halves:
            row.append(_percent(entry.get("halved_error")))
        rows.append(row)
    return Table(header, rows)


def _percent(share: Figure | None) -> str:
    if not share:
        return ""
    percent = Figure(mean=100 * share["mean"], sem=100 * share["sem"])
    return f"({with_error(percent)})%"


def _tolerances(result: ScanResult) -> list[Section]:
    """Return the table of the parameters' tolerances, and that of the binding constraints."""
    parameters = result["parameters"]
    rows = []
    exact = result["objective"]["sem"] == 0
    for name, parameter in parameters.items():
        digits = digits_of(result, name.partition("[")[0])
        if "edges" in parameter:
            pairs = zip(parameter["tolerance"], parameter["edges"], strict=True)
            ends = [_end(value, edge, exact, digits) for value, edge in pairs]
        else:
            unclear = f"perhaps {_choices(parameter['unclear'])}" if parameter["unclear"] else ""
            ends = [f"any of {_choices(parameter['tolerance'])}", unclear]
        rows.append([name, format_value(parameter["winner"], digits), *ends])
    text = (
        f"Within these tolerances, each taken alone, the objective is worse by at most {result['loss']:.3g} "
        f"and the constraints hold.\nThey rest on {counted(result['runs'], 'fresh run')}."
    )
    if any("±" in cell for row in rows for cell in row):
        text += " Here a ± spans a 90% interval."
    parts: list[Section] = [text, Table(["parameter", "winner", "from", "to"], rows)]
    if yielding := [name for name, entry in parameters.items() if entry["gave_way"]]:
        moves = [f"as {name} moved, {listing(parameters[name]['gave_way'])}" for name in yielding[:2]]
        parts.append(f"To keep a fixed sum, others gave way evenly: {'; '.join(moves)}.")
    if binding := [constraint for constraint in result["rules"] if constraint["binding"]]:
        unknown = "not known, as no point beside it is simulated"
        rows = [
            [constraint["rule"], with_error(constraint["gain_per_unit"]) or unknown] for constraint in binding
        ]
        parts.append(Table(["binding constraint", "gain in the objective, per unit that it is eased"], rows))
    return parts


def _choices(values: list[Any]) -> str:
    return listing([format_value(value) for value in values], 12)


def _end(value: Any, edge: Edge, exact: bool, digits: int) -> str:
    """Return one end of a tolerance, with its uncertainty and with what sets it.

    An `exact` objective's edge has no error. It is rounded to what the simulated points settle.
    """
    low, high = edge["interval"]
    if value is None:
        return f"unknown: {format_value(low, digits)} to {format_value(high, digits)}"
    reason = REASONS.get(edge["by"], f" ({edge['by']})")
    if low == high or (isinstance(value, float) and math.isclose(low, high, rel_tol=1e-14)):
        return format_value(value, digits) + reason
    if not isinstance(value, float):
        return f"{format_value(value, digits)} ({low} to {high}){reason}"
    half_width = math.fabs(high - low) / 2
    if exact and edge["by"] == "loss":
        decimals = -math.ceil(math.log10(half_width))
        return f"{round(value, decimals):.15g}"
    return with_error({"mean": value, "sem": half_width}) + reason
