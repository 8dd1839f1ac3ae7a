"""Defines `kind: command`, which runs any program."""

import difflib
import itertools
import logging
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationInfo, field_validator

from qnetopt.common.digests import digest
from qnetopt.common.errors import InputError, shown, suggest
from qnetopt.common.settings import Settings, absolute, complaint
from qnetopt.common.text import listing
from qnetopt.simulators.external.interpreter import find_program
from qnetopt.simulators.external.seeding import constant_seed_in
from qnetopt.simulators.external.sources import is_script, module_files, scripts_in, with_all_they_run
from qnetopt.simulators.external.templates import check_template, placeholders_in
from qnetopt.simulators.external.user import UserSimulator
from qnetopt.simulators.interface import Foreign
from qnetopt.space import Axis


def _lies_within(name: str) -> bool:
    """Return whether a path stays within the folder that it starts from."""
    path = Path(os.path.normpath(name))
    return not (path.anchor or name.startswith("~") or path.parts[:1] == (os.pardir,))


class ResultSource(Settings):
    """Where a command's result is, if not at the end of its standard output."""

    file: str | None = None
    """A file that each run writes, by a relative path, such as a table. Each worker gets its own folder."""
    pattern: str | None = None
    """A regular expression whose named groups are the outputs, or whose one group is the result."""
    take: Literal["last", "sum", "mean"] | None = None
    """What counts if a run gives several results with the same names."""

    @field_validator("file")
    @classmethod
    def _relative(cls, file: str | None) -> str | None:
        if file is not None and not _lies_within(file):
            raise ValueError(
                "must lie within the simulator's folder, or runs would read each other's results"
            )
        return file

    @field_validator("pattern")
    @classmethod
    def _compiles(cls, pattern: str | None) -> str | None:
        try:
            compiled = re.compile(pattern or "")
        except re.error as error:
            raise ValueError(f"must be a regular expression ({error})") from None
        if compiled.groups > 1 and not compiled.groupindex:
            raise ValueError(r"must name its groups if it has several, as in (?P<rate>\S+)")
        return pattern


class Command(UserSimulator):
    """Your own program, started once per run. It gives its result as a number, as JSON or as a table."""

    command: list[str]
    """The arguments, in which `{name}`, `{name[0]}`, `{name?--flag}` and `{seed}` are filled in."""
    templates: list[str] | None = None
    """Input files with the command's placeholders, which are filled in for each run in a private folder."""
    result: ResultSource | None = None
    """`file`, `pattern` or `take`. By default the result is on standard output."""

    @field_validator("command", mode="before")
    @classmethod
    def _arguments(cls, value: Any) -> list[str]:
        if not isinstance(value, list) or not value:
            raise ValueError('must be a list of arguments, such as [./sim, --alpha, "{alpha}"]')
        if any(isinstance(argument, dict | list | None) or "\0" in str(argument) for argument in value):
            raise ValueError('must hold text only. Put quotes around each placeholder: "{alpha}"')
        return [str(argument).lower() if isinstance(argument, bool) else str(argument) for argument in value]

    @field_validator("templates")
    @classmethod
    def _existing_templates(cls, names: list[str] | None, info: ValidationInfo) -> list[str] | None:
        for name in names or []:
            if not _lies_within(name):
                raise ValueError(
                    f"{name} is no relative path within the simulator's folder, and only that folder is "
                    "copied. Move the file there, or set directory"
                )
            if not absolute(name, info.data.get("directory", Path())).is_file():
                raise ValueError(f"there is no file {name}")
        return sorted({Path(os.path.normpath(name)).as_posix() for name in names}) if names else None

    def check(self, tuned: Mapping[str, Axis]) -> None:
        super().check(tuned)
        try:
            find_program(self.command[0], self.directory)
        except ValueError as error:
            raise InputError(complaint(self.command[0], str(error)), "command", 0) from None
        known = [*self.settings, *tuned]
        if "seed" in known:
            raise InputError(
                "cannot tell a setting or parameter named seed from {seed}. Rename it.", "command"
            )
        for name in (name for name, axis in tuned.items() if axis.when and name not in self.settings):
            self._check_optional(name)
        for i, argument in enumerate(self.command):
            for name, index, end in re.findall(r"(?<![{$])\{([\w.]+)(?:\[(\d+)\])?([?}])", argument):
                if end == "?" and (name in known or re.fullmatch(r"\{[\w.]+\?-.*\}", argument)):
                    self._check_switch(name, tuned, i)
                if name not in (*known, "seed") and (
                    close := difflib.get_close_matches(name, [*known, "seed"], 1, 0.7)
                ):
                    problem = f"has {{{name}}}, which is unknown. Did you mean {{{close[0]}}}? "
                    problem += "For the text itself, double the braces."
                    raise InputError(problem, "command", i)
                if index and name in tuned and int(index) >= len(tuned[name].labels or []):
                    raise InputError(
                        f"has {{{name}[{index}]}}, but {name} has no such element.", "command", i
                    )

        if self.templates:
            self._check_templates(tuned)

    def _check_templates(self, tuned: Mapping[str, Axis]) -> None:
        for name, path in self._templates().items():
            if path == absolute(self.result_place.get("file", ""), self.directory):
                raise InputError(
                    f"is {name}, which is a template. Name the file that a run writes.", "result", "file"
                )
            for i, argument in enumerate(self.command):
                if str(path) in argument:
                    problem = (
                        f"is {argument}, which leads to the unfilled template. Write its path as {name}."
                    )
                    raise InputError(problem, "command", i)
            check_template(path, self.settings, tuned)
        words = self._template_words()
        unplaced = [name for name in tuned if not self._is_passed(name, words)]
        if unplaced:
            note = (
                "No placeholder in the command or its templates names %s. Write {%s} where its value belongs"
            )
            note += ", unless the program reads it from standard input."
            logging.getLogger("qnetopt").warning(note, listing(unplaced), unplaced[0])

    def _is_passed(self, name: str, template_words: set[str]) -> bool:
        """Return whether a placeholder has this name, or that of a setting which it reaches into."""
        names = {name, name.partition(".")[0]}
        in_command = {word for argument in self.command for word in re.findall(r"\{([\w.-]+)", argument)}
        return not names.isdisjoint(in_command | template_words)

    def _templates(self) -> dict[str, Path]:
        return {name: absolute(name, self.directory) for name in self.templates or []}

    def _template_words(self) -> set[str]:
        """Return the words that stand in braces in its templates."""
        return {found.name for path in self._templates().values() for found in placeholders_in(path)}

    def listed_files(self) -> list[Path]:
        return super().listed_files() + list(self._templates().values())

    def settings_identity(self) -> dict[str, Any]:
        # A template counts byte by byte, as a placeholder may stand in what looks like a comment.
        templates = {f"template {name}": digest(path) for name, path in self._templates().items()}
        return super().settings_identity() | templates

    def _check_optional(self, name: str) -> None:
        """Raise InputError if leaving out an inactive parameter would shift other arguments."""
        placeholder = rf"\{{{re.escape(name)}(\[\d+\])?\}}"
        for i, (before, argument) in enumerate(itertools.pairwise(self.command), 1):
            after_a_flag = re.fullmatch(placeholder, argument) and re.fullmatch(r"-[-\w]+", before)
            in_a_flag = re.fullmatch(rf"[-\w.]+={placeholder}|\{{[\w.]+\?.*\}}", argument)
            if re.search(placeholder, argument) and not (after_a_flag or in_a_flag):
                problem = (
                    f"has {{{name}}}, which has no value where it is inactive. Give it a flag, as in "
                    f"--{name}={{{name}}}, which is then left out, or a value under settings."
                )
                raise InputError(problem, "command", i)

    def _check_switch(self, name: str, tuned: Mapping[str, Axis], position: int) -> None:
        if name not in tuned and name not in self.settings:
            remedy = suggest(name, [*tuned, *self.settings])
            raise InputError(f"has {{{name}?...}}, but there is no {name}. {remedy}", "command", position)
        values = tuned[name].choices if name in tuned else [self.settings[name]]
        for value in values or []:
            if isinstance(value, str):
                problem = (
                    f"has {{{name}?...}}, but {name} can be the text {shown(value)}. Use true and false."
                )
                raise InputError(problem, "command", position)

    def files_named(self) -> dict[str, Path]:
        """Return the files that the arguments name, by argument.

        With `files` given, only the program counts, as an argument may be a file that it writes.
        """
        arguments = self.command if self.files is None else self.command[:1]
        paths = {argument: absolute(argument, self.directory) for argument in arguments}
        written = absolute(self.result_place.get("file", ""), self.directory)
        return {
            argument: path for argument, path in paths.items() if os.path.isfile(path) and path != written
        }

    @property
    def result_place(self) -> dict[str, str]:
        """Return where the result is. `take` is left out, as adding it keeps the runs so far valid."""
        return self.result.model_dump(exclude_none=True, exclude={"take"}) if self.result else {}

    @property
    def take(self) -> str | None:
        return self.result.take if self.result else None

    def constant_seed(self) -> str | None:
        """Return the place at which its code seeds a generator with a constant, if all are seeded so."""
        passes_seed = self._is_passed("seed", self._template_words())
        return constant_seed_in(self.sources(), passes_seed)

    def _programs(self) -> list[Path]:
        """Return the scripts and programs that it names, also in a shell's line or after Python's -m."""
        paths = [absolute(argument, self.directory) for argument in self.command]
        found = [path for i, path in enumerate(paths) if os.path.isfile(path) and (i == 0 or is_script(path))]
        for flag, argument in itertools.pairwise(self.command):
            if flag == "-m":
                found += module_files(f"{argument}.__main__", self.directory)
            elif flag in ("-c", "-e", "-lc"):
                found += [Path(os.path.abspath(path)) for path in scripts_in(argument, [self.directory])]
        return found

    def code(self) -> list[Path]:
        return [*self.files_named().values(), *with_all_they_run(self._programs(), self.directory)]

    def free_names(self) -> dict[Path, str]:
        paths = [(i, absolute(argument, self.directory)) for i, argument in enumerate(self.command)]
        counted = {*self.files_named().values(), *self._programs()}
        return {path: f"command[{i}]" for i, path in paths if path in counted}

    def may_mention(self, word: str) -> bool:
        placeholder = re.compile(rf"\{{([\w.]*\.)?{re.escape(word)}[\[?}}]")
        in_a_template = any(name.rpartition(".")[2] == word for name in self._template_words())
        return in_a_template or any(map(placeholder.search, self.command)) or super().may_mention(word)

    def identity(self) -> dict[str, Any]:
        free = self.free_names()
        words = ["a file" if absolute(word, self.directory) in free else word for word in self.command]
        identity: dict[str, Any] = {"command": words}
        if self.result_place:
            identity["result"] = self.result_place
        return identity | super().identity()

    def foreign(self) -> Foreign:
        load: dict[str, Any] = {"command": self.command, "result": self.result_place | {"take": self.take}}
        load["templates"] = self.templates or []
        foreign = self._foreign(load, with_all_they_run(self._programs(), self.directory))
        return replace(
            foreign, private=foreign.private or "file" in self.result_place or bool(self.templates)
        )
