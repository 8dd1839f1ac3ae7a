"""Defines `kind: python`, which runs a user's function."""

import json
import shutil
import subprocess
import sys
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import WithJsonSchema, field_serializer, field_validator

from qnetopt.common.errors import InputError, shown
from qnetopt.common.settings import absolute
from qnetopt.simulators.external.interpreter import Interpreter
from qnetopt.simulators.external.live import LIVE, fingerprint, pickled
from qnetopt.simulators.external.sources import is_installed, module_files, with_all_they_run, with_imports
from qnetopt.simulators.external.user import UserSimulator
from qnetopt.simulators.interface import Foreign
from qnetopt.space import Axis


class PythonFunction(UserSimulator):
    """Your own function, `simulate(params, seed)`, in a child process."""

    takes_python_values: ClassVar[bool] = True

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
        is_place = where.endswith(".py") or all(map(str.isidentifier, where.split(".")))
        if not is_place or not name.isidentifier():
            raise ValueError("must be file.py:function or package.module:function")
        return value

    @field_serializer("function")
    def _as_text(self, function: Any) -> str:
        return function if isinstance(function, str) else self._fingerprint

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self.function)

    @cached_property
    def modules(self) -> list[Path]:
        """Return the function's file, and those beside it that it imports."""
        if not isinstance(self.function, str):
            return []
        where = self.function.rpartition(":")[0]
        if where.endswith(".py"):
            path = absolute(where, self.directory)
            if not path.is_file():
                problem = f"is {shown(self.function)}, but there is no file {path}. Check the path."
                raise InputError(problem, "function")
            return with_imports([path], [path.parent, self.directory])
        if beside := module_files(where, self.directory):
            return with_imports(beside, [self.directory])
        for root in self._search_path():
            if found := module_files(where, root):
                return with_imports(found, [root], package=where.split(".")[0])
        return []  # an import hook may still find it; if not, the child says so

    def _search_path(self) -> list[Path]:
        if self.interpreter is None:
            return [Path(entry) for entry in sys.path if entry]
        if not shutil.which(self.interpreter):  # only the workers have it
            return []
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

    def code(self) -> list[Path]:
        if self.modules and is_installed(self.modules[0]):
            return self.modules
        return with_all_they_run(self.modules, self.directory)

    def free_names(self) -> dict[Path, str]:
        in_a_file = isinstance(self.function, str) and self.function.rpartition(":")[0].endswith(".py")
        return {self.modules[0]: "the function's file"} if in_a_file else {}

    def identity(self) -> dict[str, Any]:
        text = self.function if isinstance(self.function, str) else self._fingerprint
        return {"function": text.rpartition(":")[2] if self.free_names() else text} | super().identity()

    def foreign(self) -> Foreign:
        if not isinstance(self.function, str):
            module = getattr(self.function, "__module__", "")
            file = getattr(sys.modules.get(module), "__file__", None)
            covered = [Path(file)] if file and Path(file).is_file() and module != "__main__" else []
            return self._foreign(pickled(self.function), [], covered=covered)
        where, _, name = self.function.rpartition(":")
        load = {"file" if where.endswith(".py") else "module": where, "name": name}
        return self._foreign(load, [], interpreter=self.interpreter)
