"""What goes to a worker, and what comes back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.simulators.external.live import pickled
from qnetopt.simulators.interface import Foreign, Kernel, Simulator
from qnetopt.space import Space


@dataclass(frozen=True)
class Task:
    runs: Array  # positions in the batch
    points: Array  # a row per run
    seeds: Array


@dataclass
class Done:
    blocks: list[dict[str, Any]] = field(default_factory=list)
    failures: list[dict[str, Any]] = field(default_factory=list)
    left: Array = field(default_factory=lambda: np.zeros(0, int))  # runs that were not made
    made: int = 0
    seconds: float = 0.0
    printed: bytes = b""  # from another machine

    def record(self, label: str, **times: float) -> dict[str, Any]:
        """For the journal."""
        return {"type": "runs", "of": label, "blocks": self.blocks, "failures": self.failures} | times


@dataclass(frozen=True)
class Setup:
    """All that a worker needs, on any machine."""

    simulator: Simulator
    space: Space
    timeout_s: float | None

    def foreign(self) -> Foreign | None:
        """A thread cannot be ended, so with a timeout even a built-in simulator runs in a child."""
        own = self.simulator.foreign()
        return Foreign(pickled(_Hosted(self))) if own is None and self.timeout_s else own

    def compile(self) -> None:
        if isinstance(self.simulator, Kernel):
            self.simulator.simulate_columns(
                self.space.decode_columns(np.zeros((0, self.space.size))), np.zeros(0, np.int64)
            )


@dataclass
class _Hosted:
    """An in-process simulator as the function that a child calls."""

    setup: Setup

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.setup = state["setup"]
        self.setup.compile()  # while loading, which the timeout does not cover

    def __call__(self, point: dict[str, Any], seed: int) -> dict[str, Any]:
        runs = self.setup.simulator.simulate(point, np.array([seed]))
        utilities = dict(zip(runs.users, runs.utilities[0], strict=True))
        return {"utilities": utilities, "metrics": {name: values[0] for name, values in runs.metrics.items()}}
