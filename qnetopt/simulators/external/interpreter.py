"""The `interpreter` setting, and programs by name or path."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, ValidationInfo

from qnetopt.common.errors import InputError
from qnetopt.common.settings import absolute, base_folder

_elsewhere = ContextVar("elsewhere", default=False)


@contextmanager
def running_elsewhere(elsewhere: bool) -> Iterator[None]:
    """Programs need then exist only on the workers."""
    token = _elsewhere.set(elsewhere)
    try:
        yield
    finally:
        _elsewhere.reset(token)


def find_program(name: str, base: Path) -> str:
    """A bare name stays as it is, for the PATH of whichever machine runs it. A path becomes absolute."""
    if not os.path.dirname(name):
        if shutil.which(name) or (_elsewhere.get() and not os.path.isfile(base / name)):
            return name
        beside = f" Write ./{name} for the file beside the experiment" if os.path.isfile(base / name) else ""
        raise ValueError(f"there is no such program on the PATH.{beside or ' Give its path'}")
    path = absolute(name, base)
    if not shutil.which(path) and (os.path.isfile(path) or not _elsewhere.get()):
        raise ValueError(
            f"{path} cannot be run. Use chmod +x" if os.path.isfile(path) else f"there is no file {path}"
        )
    return str(path)


def _interpreter(name: str, info: ValidationInfo) -> str:
    return find_program(name, base_folder(info))


Interpreter = Annotated[str, AfterValidator(_interpreter)]


def refuse_unused(interpreter: str | None, engine: str) -> None:
    if interpreter is not None:
        raise InputError(
            f"has no use with engine: native. Remove it, or use engine: {engine}.", "interpreter"
        )
