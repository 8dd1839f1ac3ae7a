"""The one place where users' files are decoded, and where their text is made safe to show."""

import codecs
import re
from pathlib import Path

from qnetopt.common.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def read_text(path: Path, limit_bytes: int) -> str:
    """A file in UTF-8, UTF-16, UTF-32 or Windows-1252, with every line end as a newline."""
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except FileNotFoundError:
        raise InputError("there is no such file. Check the path.", place=str(path)) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"cannot be read ({reason}). Name a readable file.", place=str(path)) from None
    if len(data) > limit_bytes:
        raise InputError(f"is larger than the limit of {limit_bytes // 10**6} MB.", place=str(path))
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            if encoding == "utf-8" and re.search(rb"\xc3[\x80-\xbf]", data):  # an accent in UTF-8
                line = data.count(b"\n", 0, error.start) + 1
                problem = "this line is not in UTF-8, but others are. Retype it, and save as UTF-8."
                raise InputError(problem, place=f"{path}:{line}") from None
            continue
        if "\0" not in text:
            return re.sub("\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    if b"\0" not in data:
        problem = "is in a legacy encoding that cannot be told from others. Save it as UTF-8."
        raise InputError(problem, place=str(path))
    raise InputError("is not a text file. Save it as plain text in UTF-8.", place=str(path))


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    if 5 * data[:200].count(0) > len(
        data[:200]
    ):  # UTF-16 without a mark: in ASCII, every second byte is zero
        return ["utf-16-be" if data[0:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"]
    return ["utf-8", "cp1252"]


def printable(text: object) -> str:
    """Text with its control characters spelled out, so that it cannot steer a terminal."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def file_name(text: str) -> str:
    """A name that is safe as one part of a path on any system."""
    return re.sub(r"[^\w.+-]+", "_", text).strip("._-")[:60] or "unnamed"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(words: list[str], most: int = 5) -> str:
    """`a, b and c`, cut short if it is long."""
    words = words if len(words) <= most else [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
