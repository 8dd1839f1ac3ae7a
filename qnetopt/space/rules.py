"""Linear constraints, parsed by a small grammar and never evaluated as Python."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from pydantic import Field, model_validator

from qnetopt.common import limits
from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError, shown
from qnetopt.common.settings import Number, Settings

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\w+|\[[^\]]*\]|[<>=!]=|\S")
_SPELLINGS = str.maketrans({"≤": "<=", "≥": ">=", "−": "-", "×": "*"})

# The dimensions that a name stands for, one per element; given a label, that element's alone.
Lookup = Callable[[str, str | None], list[int]]


class Constraint(Settings):
    """One entry of `constraints`. A plain string is a hard rule."""

    rule: str = Field(max_length=100_000)
    """A linear rule with `<=`, `>=` or `==`."""
    penalty: Number | None = Field(default=None, gt=0)
    """Allow points that break the rule, and make their objective worse by penalty × excess."""

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, data: Any) -> Any:
        return {"rule": data} if isinstance(data, str) else data


@dataclass(frozen=True)
class Rule:
    """weights · x ≤ bound, or = bound."""

    text: str
    weights: Array
    bound: float
    equal: bool
    penalty: float | None

    def excess(self, numbers: Array) -> Array:
        gap = numbers @ self.weights - self.bound
        return np.abs(gap) if self.equal else np.maximum(gap, 0)


def parse_rule(constraint: Constraint, dimensions: int, lookup: Lookup) -> Rule:
    parser = _Parser(constraint.rule, dimensions, lookup)
    with np.errstate(all="ignore"):
        left = parser.expression()
        relation = parser.take()
        if relation not in ("<=", ">=", "=="):
            parser.fail(f"needs <=, >= or == {_where(relation)}")
        form = (left - parser.expression()) * (-1 if relation == ">=" else 1)
    if extra := parser.take():
        parser.fail(f"must end {_where(extra)}. Write one comparison per rule, with decimal points")
    if not np.isfinite(form).all():
        parser.fail("divides by zero or holds a number that is too large")
    if not form[:-1].any():
        parser.fail("depends on no parameter. Remove it")
    return Rule(constraint.rule, form[:-1], -float(form[-1]), relation == "==", constraint.penalty)


def _where(token: str) -> str:
    return f"where it has {shown(token)}" if token else "where it ends"


class _Parser:
    """Recursive descent. Each value is a linear form: a weight per dimension, then the constant."""

    def __init__(self, text: str, dimensions: int, lookup: Lookup) -> None:
        self.text, self.dimensions, self.lookup = text, dimensions, lookup
        self.tokens: list[str] = _TOKEN.findall(text.translate(_SPELLINGS))[::-1]
        self.depth = 0

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"is {shown(self.text)}, which {problem}.")

    def peek(self) -> str:
        return self.tokens[-1] if self.tokens else ""

    def take(self) -> str:
        return self.tokens.pop() if self.tokens else ""

    def expect(self, token: str) -> None:
        if (found := self.take()) != token:
            self.fail(f"needs {token!r} {_where(found)}")

    def expression(self) -> Array:
        form = self.term()
        while self.peek() in ("+", "-"):
            form = form + self.term()  # the sign is read as part of the term
        return form

    def term(self) -> Array:
        form = self.factor()
        while self.peek() in ("*", "/"):
            operator, other = self.take(), self.factor()
            if other[:-1].any() and (operator == "/" or form[:-1].any()):
                self.fail("is not linear. Multiply and divide parameters by numbers only")
            if operator == "/":
                form = form / other[-1]
            else:
                form = other * form[-1] if other[:-1].any() else form * other[-1]
        return form

    def factor(self) -> Array:
        sign = 1.0
        while self.peek() in ("+", "-"):
            sign *= -1 if self.take() == "-" else 1
        token, form = self.take(), np.zeros(self.dimensions + 1)
        if token == "(":
            self.depth += 1
            if self.depth > limits.NESTING:
                self.fail(f"nests deeper than the limit of {limits.NESTING}")
            form = self.expression()
            self.expect(")")
            self.depth -= 1
        elif re.match(r"\.?[0-9]", token):
            form[-1] = float(token)
        elif token.lower() == "sum" and self.peek() == "(":
            self.take()
            np.add.at(form, self.lookup(self.take(), None), 1)
            self.expect(")")
        elif token.isidentifier():
            form[self.element(token)] = 1
        else:
            self.fail(f"needs a number or a parameter {_where(token)}")
        return sign * form

    def element(self, name: str) -> int:
        if self.peek() == "(":
            self.fail(f"calls {name}. The only function is sum")
        label = self.take()[1:-1].strip("'\" ") if self.peek().startswith("[") else None
        found = self.lookup(name, label)
        if len(found) > 1:
            self.fail(f"uses the vector {name} as a number. Write sum({name}) or {name}[0]")
        return found[0]
