"""The base of every pydantic model that users fill in, and its errors in plain words."""

import math
import os.path
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from qnetopt.common import limits
from qnetopt.common.errors import InputError, shown, suggest
from qnetopt.common.units import parse_time


def to_number(value: Any) -> float:
    """Return `value` as a finite float, or raise ValueError. A boolean is not a number."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError("must be a finite number")
    return number


def to_integer(value: Any) -> int:
    """Return a whole number as an int, or raise ValueError."""
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    if not to_number(value).is_integer():
        raise ValueError("must be an integer")
    return int(to_number(value))


def to_name(value: Any) -> str:
    """Return text or a number as a stripped, non-empty string, or raise ValueError."""
    if not isinstance(value, str | int | float) or not str(value).strip():
        raise ValueError("must be a name")
    return str(value).strip()


def base_folder(info: ValidationInfo) -> Path:
    """Return the folder that relative paths start from, which is the experiment file's."""
    return (info.context or {}).get("base") or Path.cwd()


def absolute(path: str | Path, base: Path) -> Path:
    """Return `path` as an absolute path, starting from `base`.

    Symbolic links are not resolved, since a virtual environment's python is one.
    """
    return Path(os.path.abspath(base / os.path.expanduser(path)))


def _existing(path: Path, info: ValidationInfo) -> Path:
    full = absolute(path, base_folder(info))
    if not os.path.isfile(full):
        raise ValueError(f"there is no file {full}. Relative paths start at the experiment file")
    return full


def _countable(count: int) -> int:
    if count > limits.COUNT:
        raise ValueError(f"must be at most {limits.COUNT:,}")
    return count


Number = Annotated[float, BeforeValidator(to_number)]
Integer = Annotated[int, BeforeValidator(to_integer)]
# An upper bound in its Field would override a key's own.
Count = Annotated[int, Field(ge=1), BeforeValidator(to_integer), AfterValidator(_countable)]
Name = Annotated[str, BeforeValidator(to_name), WithJsonSchema({"type": ["string", "number"]})]
File = Annotated[Path, AfterValidator(_existing)]
Time = Annotated[
    float,
    BeforeValidator(parse_time),
    PlainSerializer(lambda seconds: f"{seconds:.12g}s"),
    WithJsonSchema({"type": "string", "title": "time", "examples": ["90s", "30min", "12:00:00"]}),
]


class Settings(BaseModel):
    """Settings refuse unknown keys, and ignore letter case in option values."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        for key in data:
            if key not in cls.model_fields:
                raise _UnknownKey(str(key), list(cls.model_fields))
        return {
            key: _lower(value) if options_of(cls.model_fields[key].annotation) else value
            for key, value in data.items()
        }

    @classmethod
    def parse(cls, data: Any, base: Path | None = None) -> Self:
        """Validate `data`, raising an InputError for the first fault."""
        try:
            return cls.model_validate(data, context={"base": base})
        except ValidationError as error:
            raise _in_plain_words(error.errors()[0]) from None


class _UnknownKey(ValueError):
    def __init__(self, key: str, known: list[str]) -> None:
        super().__init__(f"is not a known key. {suggest(key, known)}")
        self.key = key


def options_of(annotation: Any) -> tuple[str, ...]:
    """Return the words that a field of `Literal` type allows."""
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return tuple(word for part in get_args(annotation) for word in options_of(part))


def _lower(value: Any) -> Any:
    if isinstance(value, list):
        return [_lower(item) for item in value]
    return value.strip().lower() if isinstance(value, str) else value


def complaint(value: object, requirement: str) -> str:
    """Return "is <value>, but <requirement>", with the likely cause where the value shows it."""
    hint = ""
    if isinstance(value, str) and re.search(r"\d,\d", value):
        hint = " Write a decimal point, not a decimal comma, and no thousands separator."
    return f"is {shown(value)}, but {requirement}.{hint}"


def _in_plain_words(detail: Any) -> InputError:
    """Return the InputError for one of pydantic's error details."""
    key = detail["loc"]
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, _UnknownKey):
        return InputError(str(cause), *key, cause.key)
    if detail["type"] == "missing":
        return InputError("is missing. Add it.", *key)
    if detail["type"] in ("model_type", "dict_type"):
        requirement = "must be a mapping of keys to values"
    elif cause is not None:
        requirement = str(cause)
    else:
        requirement = re.sub(r"^(Input|List|String|Dictionary|Tuple) should", "must", detail["msg"])
        requirement = requirement.replace(" after validation", "").replace("a valid ", "a ")
    return InputError(complaint(detail["input"], requirement), *key)
