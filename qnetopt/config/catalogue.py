"""This module lists what qnetopt offers, for `init`, `list`, `schema` and the generated reference pages."""

import inspect
import json
import os
import re
import shutil
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from qnetopt.common.errors import InputError, shown, suggest
from qnetopt.common.files import writing
from qnetopt.common.registry import Registry
from qnetopt.common.settings import options_of
from qnetopt.config.schema import ExperimentFile
from qnetopt.optimizers import OPTIMIZERS
from qnetopt.simulators import SIMULATORS
from qnetopt.simulators.interface import Kernel
from qnetopt.simulators.tunable import Tunable

_PACKAGE = Path(__file__).parent.parent
# The validators accept these JSON types as short forms, of which pydantic's schema knows nothing.
_SHORT_FORMS_OF_MODELS = {
    "Constraint": ["string"],
    "Counts": ["integer"],
    "EarlierData": ["string"],
    "Topology": ["string", "array"],
}
_SHORT_FORMS_OF_KEYS = {
    "constraints": ["string", "object"],
    "start_from": ["string", "object"],
    "objectives": ["string"],
    "learn_from": ["string", "object"],
    "cluster": ["string"],
}


def examples() -> dict[str, Path]:
    """Return the paths of the example experiments by name."""
    folder = _PACKAGE / "examples"  # in a wheel
    if not folder.is_dir():
        folder = _PACKAGE.parent / "configs"  # in a checkout
    paths = sorted(folder.glob("*.yaml")) + sorted(folder.glob("*/*.yaml"))
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in paths}


def about_example(path: Path) -> str:
    """Return the comment on an example's first line, which describes it."""
    return path.read_text("utf-8").splitlines()[0].removeprefix("#").strip()


def copy_example(name: str, to: Path) -> list[Path]:
    """Copy an example with the scripts that it names, and return the new paths, the experiment file's first.

    `to` is a folder, or the experiment file's path. If any of the paths exists, nothing is copied.
    """
    source = examples().get(name.lower().removesuffix(".yaml"))
    if source is None:
        raise InputError(f"There is no example {shown(name)}. {suggest(name, examples())}")
    experiment_file = to if to.suffix.lower() in (".yaml", ".yml") else to / source.name
    copies = {experiment_file: source}
    for script in re.findall(r"\w+\.py\b", source.read_text("utf-8")):
        copies[experiment_file.with_name(script)] = source.with_name(script)
    for target in copies:
        if os.path.lexists(target):
            raise InputError(
                "exists already, and nothing is overwritten. Name another path.", place=str(target)
            )
    with writing(experiment_file.parent, "path"):
        for target, path in copies.items():
            shutil.copyfile(path, target)
    return list(copies)


def described() -> dict[str, dict[str, Any]]:
    """Return a description of every simulator and optimizer, by its kind."""
    return {
        "simulators": {kind: _description(SIMULATORS, kind) for kind in SIMULATORS.names()},
        "optimizers": {kind: _description(OPTIMIZERS, kind) for kind in OPTIMIZERS.names()},
    }


def _description(registry: Registry[Any], kind: str) -> dict[str, Any]:
    """Return the first line of a class's docstring and its settings, or else why a plugin fails to load."""
    try:
        plugin = registry.get(kind)
        about = (inspect.getdoc(plugin) or "").split("\n")[0]
        model = getattr(plugin, "Options", plugin)  # a simulator's settings are its own fields
        return {"about": about, "settings": keys_of(model)}
    except InputError as error:
        return {"about": f"Its kind {error}", "settings": {}}


def presets() -> dict[str, dict[str, Any]]:
    """Return the built-in simulators' published sets of values, by the setting that names one."""
    found: dict[str, dict[str, Any]] = {}
    for kind in SIMULATORS.built_in:
        for setting, named in SIMULATORS.get(kind).named_presets.items():
            found[setting] = {name: {"simulator": kind} | preset._asdict() for name, preset in named.items()}
    return found


def keys_of(model: type[BaseModel]) -> dict[str, dict[str, str]]:
    """Return texts on each key of a model: its default, its meaning, and what it may be as a parameter."""
    rows = {}
    for name, field in model.model_fields.items():
        if name == "undefined" and issubclass(model, Kernel):  # their runs define every output
            continue
        tunable = next((mark.rule for mark in field.metadata if isinstance(mark, Tunable)), "")
        rows[name] = {"default": _default_text(field), "meaning": _meaning(field), "tunable": tunable}
    return rows


def _default_text(field: FieldInfo) -> str:
    """Return a key's default as a user writes it, or "" if it is no text, number or list with elements."""
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    if isinstance(default, str):
        return default
    if isinstance(default, int | float) or (isinstance(default, list) and default):
        return json.dumps(default).replace('"', "")
    return ""


def _meaning(field: FieldInfo) -> str:
    """Return a key's description on one line, followed by its options unless it names them all."""
    meaning = " ".join((field.description or "").split())
    options = options_of(field.annotation)
    if options and not all(option in meaning for option in options):
        meaning += f" One of: {', '.join(options)}."
    return meaning


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of an experiment file, with the keys of every simulator and optimizer."""
    schema = ExperimentFile.model_json_schema()
    simulators: dict[str, Any] = {kind: SIMULATORS.get(kind) for kind in SIMULATORS.names()}
    optimizers: dict[str, Any] = {kind: OPTIMIZERS.get(kind).Options for kind in OPTIMIZERS.names()}
    _allow_kinds(schema, "simulator", simulators)
    _allow_kinds(schema, "optimizer", optimizers)
    _allow_short_forms(schema)
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema


def _allow_kinds(schema: dict[str, Any], key: str, models: dict[str, type[BaseModel]]) -> None:
    """Let a key of the schema be a kind's name, or a mapping with a `kind` and that kind's own keys."""
    forms: list[Any] = [{"enum": list(models)}]
    for kind, model in models.items():
        form = model.model_json_schema()
        schema["$defs"] |= form.pop("$defs", {})
        form["properties"] = {"kind": {"const": kind}} | form["properties"]
        form["title"] = kind
        form["required"] = ["kind", *form.get("required", [])]
        forms.append(form)
    schema["properties"][key]["anyOf"] = forms


def _allow_short_forms(schema: dict[str, Any]) -> None:
    """Add the short forms to the schema, such as a constraint's text in place of its mapping."""
    for name, types in _SHORT_FORMS_OF_MODELS.items():
        full = schema["$defs"][name]
        schema["$defs"][name] = {"anyOf": [full, {"type": types}]}
    for key, types in _SHORT_FORMS_OF_KEYS.items():
        full = schema["properties"][key]
        schema["properties"][key] = {"description": full["description"], "anyOf": [full, {"type": types}]}
