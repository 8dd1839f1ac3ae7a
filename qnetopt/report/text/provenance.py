"""This module describes the model, hardware and optimizer that searches really used, with their papers."""

import csv
from collections.abc import Iterator
from pathlib import Path

from qnetopt.common.results import Json, Values
from qnetopt.common.text import listing
from qnetopt.common.units import format_value
from qnetopt.config.varying import setting_in
from qnetopt.released.defaults import released_noise_laws
from qnetopt.report.text.parts import Citation
from qnetopt.simulators.chain.description import settings_in_use
from qnetopt.simulators.chain.hardware import HARDWARE
from qnetopt.simulators.chain.settings import ChainSettings
from qnetopt.simulators.external.live import LIVE

Piece = str | Citation
Cited = tuple[str, tuple[str, ...]]  # words, and the keys of their papers
MODELS: dict[str, Cited] = {
    "chain": ("qnetopt's Monte Carlo model of a repeater chain", ()),
    "switch": ("qnetopt's model of an entanglement switch", ("prielinger2024", "vardoyan2023")),
    "metro": ("qnetopt's model of memory allocation in a metropolitan network", ("wu2021",)),
    "continuous": ("qnetopt's model of continuous entanglement distribution", ("inesta2023continuous",)),
}
PARTS: dict[tuple[str, str], Cited] = {  # by a setting and its value
    ("protocol", "nested"): ("nested swaps", ("li2021", "lacorte2025")),
    ("protocol", "swap_asap"): ("swaps as soon as possible", ("inesta2023policies",)),
    ("engine", "sequence"): ("SeQUeNCe as its engine", ("wu2021",)),
    ("engine", "netsquid"): ("NetSquid as its engine", ("coopmans2021",)),
} | {("hardware", name): (f"the hardware set {name}", (preset.paper,)) for name, preset in HARDWARE.items()}
OPTIMIZERS: dict[str, Cited] = {
    "auto": ("qnetopt's optimizer auto", ()),
    "surrogate": ("the surrogate search", ("prielinger2024",)),
    "cma": ("CMA-ES", ("hansen2016",)),
    "annealing": ("simulated annealing", ("kirkpatrick1983",)),
    "ax": ("Bayesian optimization with Ax", ("olson2025",)),
    "random": ("random search", ()),
    "grid": ("a grid search", ()),
}
PROCESSES: Cited = ("Bayesian optimization on Gaussian processes", ("rasmussen2006", "letham2019"))
OF_AUTO: dict[str, Cited] = {  # by the model whose error cycles.csv has
    "error.gaussian_process": PROCESSES,
    "error.outputs": PROCESSES,
    "error.slopes": ("gradients from simultaneous perturbations", ("spall1992",)),
}
NOT_PHYSICS = ("kind", "interpreter", "undefined")


def _joined(parts: list[Cited]) -> Iterator[Piece]:
    """Yield the different parts as "a, b and c", each followed by its citation."""
    distinct = list(dict.fromkeys(parts))
    for i, (words, keys) in enumerate(distinct):
        if i == 0:
            yield words
        elif i == len(distinct) - 1:
            yield f" and {words}"
        else:
            yield f", {words}"
        if keys:
            yield " "
            yield Citation(keys)


def settings_text(settings: Values, skipped: list[str]) -> str:
    """Return the settings that are not `skipped` as a listing. For a long value, it points to the file."""
    entries = []
    for name, value in settings.items():
        if name in skipped:
            continue
        text = format_value(value, 12)
        entries.append(f"{name} = {text}" if len(text) < 200 else f"{name} as in experiment.yaml")
    return listing(entries, 1000)


def model_of(files: list[Json], headers: list[Json], varied: list[str]) -> list[Piece]:
    """Return the sentences on the simulator of resolved experiments, which may differ in `varied` keys."""
    simulators = [file["simulator"] for file in files]
    tuned = {axis["name"]: axis for header in headers for axis in header["space"]["axes"]}
    pieces: list[Piece] = ["The simulator was ", *_joined([_kind(one) for one in simulators])]
    if used := _parts_used(files, tuned):
        pieces += [", with ", *_joined(used)]
    fixed = _common_settings(simulators, headers)
    text = settings_text(fixed, [*tuned, *(setting_in(key) or key for key in varied)])
    return [*pieces, ". ", f"Its fixed settings were {text}. " if text else ""]


def _parts_used(files: list[Json], tuned: Json) -> list[Cited]:
    """Return the protocols, engines and hardware sets that built-in models had or could be tuned to."""
    built_in = [file for file in files if file["simulator"]["kind"] in MODELS]
    if not built_in:
        return []
    sections = [file["simulator"] for file in built_in]
    sections += [file.get("final_simulator") or {} for file in built_in]
    used = []
    for (name, value), part in PARTS.items():
        if name in tuned:
            values = tuned[name]["choices"] or []
        else:
            values = [section.get(name) for section in sections]
        if value in values:
            used.append(part)
    return used


def _common_settings(simulators: list[Json], headers: list[Json]) -> Json:
    """Return the fixed settings on which the searches agree."""
    tables = [_fixed_settings(one, header) for one, header in zip(simulators, headers, strict=True)]
    # One that is idle in some searches, and so left out there, is still fixed in the others.
    stated = {name: value for table in tables for name, value in table.items()}
    return {
        name: value
        for name, value in stated.items()
        if all(table.get(name, value) == value for table in tables)
    }


def _fixed_settings(simulator: Json, header: Json) -> Json:
    """Return the settings that describe one simulator's physics. A chain's idle ones are left out."""
    if simulator["kind"] in ("python", "command"):
        return simulator.get("settings", {})
    given = {name: value for name, value in simulator.items() if name not in NOT_PHYSICS}
    if simulator["kind"] != "chain":
        return given
    chain = ChainSettings.parse(given | released_noise_laws(header))
    return settings_in_use(chain, [axis["name"] for axis in header["space"]["axes"]])


def _kind(simulator: Json) -> Cited:
    """Return the words for a simulator, with the keys of its papers."""
    kind = simulator["kind"]
    if kind == "python":
        name = str(simulator.get("function")).rpartition("/")[2]
        return "our own function" + ("" if name.startswith(LIVE) else f" {name}"), ()
    if kind == "command":
        return f"our own program {' '.join(map(str, simulator['command']))}", ()
    return MODELS.get(kind, (f"the plugin {kind}", ()))


def optimizer_of(searches: list[tuple[Json, Path]]) -> list[Piece]:
    """Return the sentences on the optimizers, given each search's `optimizer` section and folder."""
    methods: list[Cited] = []
    models: list[Cited] = []
    for given, folder in searches:
        words, keys = OPTIMIZERS.get(given["kind"], (f"the plugin {given['kind']}", ()))
        if options := settings_text(given, ["kind"]):
            words += f" ({options})"
        methods.append((words, keys))
        if given["kind"] == "auto" and (folder / "cycles.csv").is_file():
            with (folder / "cycles.csv").open(encoding="utf-8") as file:
                models += [OF_AUTO[column] for column in next(csv.reader(file), []) if column in OF_AUTO]
    pieces = ["We searched with ", *_joined(methods), ". "]
    return [*pieces, "Here, auto used ", *_joined(models), ". "] if models else pieces
