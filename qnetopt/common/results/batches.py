"""This module declares what the runs of a batch give back."""

from typing import Any, NotRequired, TypedDict

from qnetopt.common.arrays import Array


class Block(TypedDict):
    """A block holds the runs of a batch whose outputs have the same names."""

    runs: Array  # their positions in the batch
    users: list[str]
    metrics: list[str]
    values: Array  # runs × (users, then metrics)


class Failure(TypedDict):
    """A failure is the record of one run that failed."""

    run: int  # its position in the batch
    seed: int
    point: dict[str, Any]
    reason: str
    traceback: str
    row: NotRequired[int]  # among the runs that were made
