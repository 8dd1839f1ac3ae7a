"""Reads and writes journal.jsonl, which has one JSON record per line and is only ever appended to.

Each line ends with a CRC-32 that continues the line before, so an edited, lost or moved line shows.
"""

import contextlib
import json
import math
import os
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qnetopt.common.errors import InputError, WorkError
from qnetopt.released.records import current_record
from qnetopt.storage.codec import decode, encode

FORMAT = 2
Record = dict[str, Any]
_TAIL = b',"crc":"%08x"}\n'
_TAIL_BYTES = len(_TAIL % 0)
_HEADER = b'{"type":"header"'


class Journal:
    """A journal must be read to the end before appending. The folder's lock keeps other writers out."""

    def __init__(self, folder: Path, name: str = "journal.jsonl") -> None:
        self.path = folder / name
        self.size = self.crc = 0  # of the intact lines
        self._file: Any = None
        self._synced = 0.0
        self._unsynced = False

    def read(self) -> Iterator[Record]:
        """Yield the records. A torn last line is left out, as a live search may still be writing it."""
        self.size = self.crc = 0
        if not self.path.exists():
            return
        with self.path.open("rb", buffering=1 << 20) as file:
            for number, line in enumerate(file, 1):
                text = line[:-2] + b"\n" if line.endswith(b"\r\n") else line
                crc = zlib.crc32(text[:-_TAIL_BYTES], self.crc)
                if text.startswith(_HEADER) or number == 1:
                    self._check_format(text)
                if not text.endswith(_TAIL % crc):
                    if line.endswith(b"\n") and (file.read(1) or text.endswith(b'"}\n')):
                        raise WorkError(
                            f"{self.path}:{number}: this line is damaged, or one before it is missing. "
                            f"Restore the file from a copy, or keep only its first {number - 1} lines "
                            "to repeat the work after them."
                        )
                    return
                self.size += len(line)
                self.crc = crc
                yield current_record(decode(text.decode()))

    def header(self) -> Record | None:
        """Return the latest header, which replaces those before, without decoding the other records."""
        found = None
        with self.path.open("rb", buffering=1 << 20) as file:
            for line in file:
                if line.startswith(_HEADER):
                    self._check_format(line)
                    with contextlib.suppress(ValueError):  # torn or damaged, which `read` deals with
                        if line.endswith(b"\n"):
                            found = current_record(decode(line.decode()))
        return found

    def _check_format(self, line: bytes) -> None:
        """Raise InputError if the line is a header from a later release's format."""
        try:
            found = int(json.loads(line)["format"])
        except (ValueError, KeyError, TypeError):
            return
        if found > FORMAT:
            raise InputError(
                f"has format {found}, from a later qnetopt. Upgrade to open it.", place=str(self.path)
            )

    def append(self, record: Record) -> Record:
        """Write a record, and return it with its memo as a replay will find it."""
        if self._file is None:
            self._file = self.path.open("ab", buffering=0)
            self._file.truncate(self.size)
        body = encode(record).encode()[:-1]
        self.crc = zlib.crc32(body, self.crc)
        rest = memoryview(body + _TAIL % self.crc)
        while rest:
            rest = rest[self._file.write(rest) :]
        self._unsynced = True
        self.sync()
        return record | {"memo": decode(encode(record["memo"]))} if record.get("memo") else record

    @property
    def appended(self) -> bool:
        """Return whether this object has written to the journal."""
        return self._file is not None

    def sync(self) -> None:
        """Ask for the lines to reach the disk, at most once a second. Only a power cut needs this."""
        if self._file and self._unsynced and time.monotonic() > self._synced + 1:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()
            self._unsynced = False

    def close(self) -> None:
        """Close the file, once its last lines have reached the disk."""
        if self._file is not None:
            with self._file:
                self._synced = -math.inf
                self.sync()
