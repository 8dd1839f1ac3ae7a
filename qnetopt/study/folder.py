"""Claiming a folder: one writer at a time, and never another experiment's."""

import contextlib
import errno
import importlib.metadata
import platform
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qnetopt.common.errors import InputError, Key, WorkError, dotted
from qnetopt.common.text import file_name
from qnetopt.common.version import __version__

_FULL = (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", -1))


def default_folder(name: str, short_hash: str) -> Path:
    return Path("results", f"{file_name(name)}-{short_hash}")


@contextlib.contextmanager
def claimed(folder: Path, marker: str) -> Iterator[None]:
    """Create and lock `folder`, which must be empty or hold `marker`. The lock ends with the process."""
    import filelock

    lock = filelock.FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        others = sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))
        if others and marker not in others:
            raise InputError(
                f"holds other files, such as {others[0]}. Choose an empty --out.", place=str(folder)
            )
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            "is in use by another qnetopt. Wait for it, or choose another --out.", place=str(folder)
        ) from None
    except OSError as error:
        raise InputError(
            f"cannot be written ({error.strerror}). Choose another --out.", place=str(folder)
        ) from None
    try:
        yield
    except OSError as error:
        remedy = "Free some space" if error.errno in _FULL else "Mend that"
        problem = f"{error.filename or folder}: cannot write ({error.strerror or error})."
        raise WorkError(f"{problem} {remedy}, and the same command continues.") from error
    finally:
        lock.release()


def require_same(stored: dict[str, Any], wanted: dict[str, Any], folder: Path) -> None:
    if keys := [dotted(key) for key in _differences(stored, wanted, ())]:
        raise InputError(
            f"holds a different experiment. These differ: {', '.join(keys)}. Choose another --out.",
            place=str(folder),
        )


def _differences(a: Any, b: Any, key: Key) -> Iterator[Key]:
    if isinstance(a, dict) and isinstance(b, dict):
        for name in a | b:
            yield from _differences(a.get(name), b.get(name), (*key, name))
    elif a != b and repr(a) != repr(b):  # NaN differs from itself
        yield key


def versions() -> dict[str, str]:
    found = {"qnetopt": __version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", "numba", "scikit-learn", "cmaes", "ax-platform", "sequence"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[package] = importlib.metadata.version(package)
    return found
