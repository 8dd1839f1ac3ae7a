"""Claiming a folder: one writer at a time."""

import contextlib
import errno
from collections.abc import Iterator
from pathlib import Path

from qnetopt.common.errors import InputError, WorkError

_FULL = (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", -1))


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
