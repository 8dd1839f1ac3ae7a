"""`kind: python`: a user's function."""

import ast
import json
import subprocess
import sys
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import WithJsonSchema, field_serializer, field_validator

from qnetopt.common.errors import InputError, shown
from qnetopt.common.settings import absolute
from qnetopt.simulators.external.interpreter import Interpreter
from qnetopt.simulators.external.live import LIVE, fingerprint, pickled
from qnetopt.simulators.external.own import OwnSimulator
from qnetopt.simulators.interface import Foreign
from qnetopt.space import Axis


class PythonFunction(OwnSimulator):
    """Your own function, `simulate(params, seed)`, in a child process."""

    function: Annotated[str | Callable[..., Any], WithJsonSchema({"type": "string"})]
    """`my_sim.py:simulate` or `package.module:simulate`."""
    interpreter: Interpreter | None = None
    """Another Python, 3.7 or later. It need not have qnetopt."""

    @field_validator("function", mode="before")
    @classmethod
    def _named(cls, value: Any) -> Any:
        if callable(value):
            return value
        if str(value).startswith(LIVE):
            raise ValueError("that function was passed from Python. Pass it again, or put it in a file")
        where, _, name = str(value).rpartition(":")
        if (
            not (where.endswith(".py") or all(map(str.isidentifier, where.split("."))))
            or not name.isidentifier()
        ):
            raise ValueError("must be file.py:function or package.module:function")
        return value

    @field_serializer("function")
    def _as_text(self, function: Any) -> str:
        return function if isinstance(function, str) else self._fingerprint

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self.function)

    @cached_property
    def _modules(self) -> list[Path]:
        """The function's file, and those beside it that it imports."""
        if not isinstance(self.function, str):
            return []
        where = self.function.rpartition(":")[0]
        if where.endswith(".py"):
            if not (path := absolute(where, self.directory)).is_file():
                problem = f"is {shown(self.function)}, but there is no file {path}. Check the path."
                raise InputError(problem, "function")
            return _with_imports([path], [path.parent, self.directory])
        if beside := _module_files(where, self.directory):
            return _with_imports(beside, [self.directory])
        for root in self._search_path():
            if found := _module_files(where, root):
                return _with_imports(found, [root], package=where.split(".")[0])
        return []  # an import hook may still find it; if not, the child says so

    def _search_path(self) -> list[Path]:
        if self.interpreter is None:
            return [Path(entry) for entry in sys.path if entry]
        ask = [self.interpreter, "-c", "import json, sys; print(); print(json.dumps(sys.path))"]
        try:
            answer = subprocess.run(ask, capture_output=True, timeout=60, stdin=subprocess.DEVNULL).stdout
            return [Path(entry) for entry in json.loads(answer.splitlines()[-1]) if entry]
        except (OSError, ValueError, IndexError, subprocess.TimeoutExpired):
            raise InputError(f"is {self.interpreter}, which does not run as Python.", "interpreter") from None

    def check(self, tuned: Mapping[str, Axis]) -> None:
        super().check(tuned)
        if callable(self.function) and self.interpreter:
            raise InputError("needs a function in a file. Write function: my_sim.py:simulate.", "interpreter")

    def sources(self) -> list[Path]:
        return self._modules + super().sources()

    def identity(self) -> dict[str, Any]:
        return {"function": Path(self._as_text(self.function)).name} | super().identity()

    def foreign(self) -> Foreign:
        if not isinstance(self.function, str):
            return Foreign(pickled(self.function), folder=self.directory)
        where, _, name = self.function.rpartition(":")
        return Foreign(
            {"file" if where.endswith(".py") else "module": where, "name": name},
            self.interpreter,
            self.directory,
        )


def _module_files(name: str, root: Path) -> list[Path]:
    """The files that `import name` runs from `root`."""
    parts = [part for part in name.split(".") if part]
    stems = [root.joinpath(*parts[: i + 1]) for i in range(len(parts))]
    candidates = [
        path for stem in stems for path in (stem / "__init__.py", stem.with_name(f"{stem.name}.py"))
    ]
    return [path for path in candidates if path.is_file()]


def _with_imports(first: list[Path], roots: list[Path], package: str | None = None) -> list[Path]:
    """Follow import statements, without running anything, to files under `roots` (and in `package`)."""
    found = list(first)
    for path in found:
        try:
            tree = ast.parse(path.read_bytes())
        except (OSError, SyntaxError, ValueError, RecursionError):
            continue  # the child reports it, with the user's own traceback
        for node in ast.walk(tree):
            if not isinstance(node, ast.Import | ast.ImportFrom):
                continue
            level = min(getattr(node, "level", 0), len(path.parents))
            names = [
                f"{getattr(node, 'module', None) or ''}.{alias.name}".lstrip(".") for alias in node.names
            ]
            for name in names:
                if level or package in (None, name.split(".")[0]):
                    for root in [path.parents[level - 1]] if level else roots:
                        found += [file for file in _module_files(name, root) if file not in found]
    return found
