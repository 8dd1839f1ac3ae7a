"""Holds what users' functions and commands have in common."""

import copy
import json
import logging
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar, Literal

from pydantic import Field, ValidationInfo, field_validator

from qnetopt.common.errors import InputError
from qnetopt.common.settings import Integer, absolute, base_folder
from qnetopt.simulators.external.sources import code_digest, is_script
from qnetopt.simulators.interface import Foreign, Simulator
from qnetopt.space import Axis


class UserSimulator(Simulator):
    any_parameter: ClassVar[bool] = True
    takes_python_values: ClassVar[bool] = False  # so that it can be seen which of them it reads

    settings: dict[str, Any] = Field(default_factory=dict)
    """Fixed values, which reach the simulator in `params` beside the point."""
    directory: Path = Field(Path(), validate_default=True)
    """The folder that it runs in, and that its paths start from. By default the experiment file's."""
    files: list[str] | None = None
    """Further files that decide the results, such as data. Editing one starts a new search."""

    workdir: Literal["shared", "private"] = "shared"
    """`shared`, or `private`: each worker gets a folder of its own that shows the same files."""
    fresh_process: bool = False
    """Start a new process for every run, for code that keeps state between runs."""

    max_seed: Integer | None = Field(None, ge=2)
    """The largest seed that it takes. Seeds then lie between 1 and this."""
    deterministic: bool | None = None
    """True says that the seed is meant to change nothing, so that no mistake is suspected."""

    @field_validator("settings", mode="before")
    @classmethod
    def _plain_settings(cls, settings: Any) -> Any:
        try:
            json.dumps(settings)
        except (TypeError, ValueError):
            raise ValueError("must hold only numbers, text, lists and mappings") from None
        if not isinstance(settings, dict):
            return {} if settings is None else settings
        for name, value in settings.items():
            if isinstance(value, str) and value.lower() in ("no", "off"):
                note = "settings.%s is the text %r, which Python counts as true. For a switch, write false."
                logging.getLogger("qnetopt").warning(note, name, value)
        return settings

    @field_validator("directory")
    @classmethod
    def _existing_folder(cls, path: Path, info: ValidationInfo) -> Path:
        folder = absolute(path, base_folder(info))
        if not folder.is_dir():
            raise ValueError("there is no such folder")
        return folder

    @field_validator("files")
    @classmethod
    def _existing_files(cls, names: list[str] | None, info: ValidationInfo) -> list[str] | None:
        for name in names or []:
            if not absolute(name, info.data.get("directory", Path())).is_file():
                raise ValueError(f"there is no file {name}")
        return names

    def given(self, name: str) -> Any:
        holder, key = _holder(self.settings, name) or (self.settings, name)
        return holder[int(key)] if isinstance(holder, list) else holder.get(key)

    def values(self) -> dict[str, Any]:
        return self.settings

    def reaches_into_a_setting(self, name: str) -> bool:
        return _holder(self.settings, name) is not None

    def check(self, tuned: Mapping[str, Axis]) -> None:
        self.sources()

    def sources(self) -> list[Path]:
        return list(dict.fromkeys(self.code() + self.listed_files()))

    def code(self) -> list[Path]:
        """Return the files that it runs, as far as they can be found without running it."""
        raise NotImplementedError

    def free_names(self) -> dict[Path, str]:
        """Return the files whose names cannot change a result, each with the part that it plays."""
        raise NotImplementedError

    def constant_seed(self) -> str | None:
        """Return the place at which its code seeds a generator with a constant, if reading it shows one."""
        return None

    def may_mention(self, word: str) -> bool:
        """Return whether the word stands in its code, as far as that is text."""
        scripts = [path for path in self.code() if is_script(path)]
        pattern = re.compile(rb"\b%b\b" % re.escape(word.encode(errors="replace")))
        return any(pattern.search(re.sub(rb"(?m)^\s*#.*", b"", path.read_bytes())) for path in scripts)

    def identity(self) -> dict[str, Any]:
        free = self.free_names()
        contents: dict[str, str] = {}
        for path in self.sources():
            key = f"contents of {free.get(path, path.name)}"
            contents[key] = contents.get(key, "") + code_digest(path)
        return self.settings_identity() | contents

    def request(self, point: dict[str, Any]) -> dict[str, Any]:
        nested = [name for name in point if "." in name]
        params = (copy.deepcopy(self.settings) if nested else self.settings) | point
        for name in nested:
            if place := _holder(params, name):
                holder, key = place
                holder[key] = point[name]
        return params

    def listed_files(self) -> list[Path]:
        """Return the files that the user listed as deciding the results."""
        return [absolute(name, self.directory) for name in self.files or []]

    def settings_identity(self) -> dict[str, Any]:
        """Return the part of the identity that the settings give, without the digests of the sources."""
        stated = self.model_dump(exclude_defaults=True, include={"workdir", "fresh_process", "max_seed"})
        return {"settings": self.settings} | stated

    def _foreign(self, load: dict[str, Any], rereads: list[Path], **others: Any) -> Foreign:
        names = [
            Path(os.path.relpath(path, self.directory)).as_posix() for path in rereads + self.listed_files()
        ]
        others |= {"private": self.workdir == "private", "fresh": self.fresh_process}
        return Foreign(load, folder=self.directory, rereads=names, **others)


def max_seed_of(simulators: Iterable[Simulator]) -> int | None:
    """Return the largest seed that all of these take, if any has a limit."""
    limits = [one.max_seed for one in simulators if isinstance(one, UserSimulator) and one.max_seed]
    return min(limits, default=None)


def require_enough_seeds(simulator: Simulator, final_runs: int) -> None:
    """Raise InputError if fresh runs would share seeds, which would make their errors too small."""
    if not isinstance(simulator, UserSimulator) or not simulator.max_seed or simulator.deterministic:
        return
    most = simulator.max_seed // 2
    if final_runs > most:
        raise InputError(
            f"is {final_runs}, but max_seed: {simulator.max_seed} leaves only {most} seeds that the search "
            f"does not use. Set final_runs: {most}, or raise max_seed.",
            "final_runs",
        )


def _holder(settings: dict[str, Any], name: str) -> tuple[Any, Any] | None:
    """Return the mapping or list within the settings that a dotted name reaches into, and its key there."""
    holder: Any = settings
    place: Any
    place, *rest = name.split(".")
    for key in rest:
        holder = holder[place] if isinstance(holder, list) else holder.get(place)
        if isinstance(holder, list) and key.isdecimal() and int(key) < len(holder):
            place = int(key)
        elif isinstance(holder, dict):
            place = key
        else:
            return None
    return (holder, place) if rest else None
