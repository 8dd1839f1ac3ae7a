"""What users' functions and commands have in common."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field, ValidationInfo, field_validator

from qnetopt.common.digests import digest
from qnetopt.common.settings import absolute, base_folder
from qnetopt.simulators.interface import Simulator
from qnetopt.space import Axis


class OwnSimulator(Simulator):
    any_parameter: ClassVar[bool] = True

    settings: dict[str, Any] = Field(default_factory=dict)
    """Fixed values, which reach the simulator in `params` beside the point."""
    directory: Path = Field(Path(), validate_default=True)
    """The folder that it runs in, and that its paths start from. By default the experiment file's."""
    files: list[str] | None = None
    """Further files that decide the results, such as data. Editing one starts a new search."""

    @field_validator("settings", mode="before")
    @classmethod
    def _plain_settings(cls, settings: Any) -> Any:
        try:
            json.dumps(settings)
        except (TypeError, ValueError):
            raise ValueError("must hold only numbers, text, lists and mappings") from None
        for name, value in settings.items() if isinstance(settings, dict) else []:
            if isinstance(value, str) and value.lower() in ("no", "off"):
                note = "settings.%s is the text %r, which Python counts as true. For a switch, write false."
                logging.getLogger("qnetopt").warning(note, name, value)
        return {} if settings is None else settings

    @field_validator("directory")
    @classmethod
    def _existing_folder(cls, path: Path, info: ValidationInfo) -> Path:
        if not (folder := absolute(path, base_folder(info))).is_dir():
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
        return self.settings.get(name)

    def check(self, tuned: Mapping[str, Axis]) -> None:
        self.sources()

    def sources(self) -> list[Path]:
        return [absolute(name, self.directory) for name in self.files or []]

    def identity(self) -> dict[str, Any]:
        contents = {f"contents of {path.name}": "" for path in self.sources()}
        for path in self.sources():
            contents[f"contents of {path.name}"] += digest(path)
        return {"settings": self.settings} | contents

    def request(self, point: dict[str, Any]) -> dict[str, Any]:
        return self.settings | point
