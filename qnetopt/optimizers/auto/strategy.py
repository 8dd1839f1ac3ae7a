"""What `auto` asks of its two strategies."""

from typing import Any, Protocol

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.cycle import Cycle
from qnetopt.optimizers.leaders import Best


class Strategy(Protocol):
    most_points: int  # a cycle of more runs repeats its points
    least_runs: int  # per cycle
    whole: bool  # it learns from a proposal's points together
    best: Best | None

    @property
    def most_cycles(self) -> int: ...

    def start_at(self, point: Array) -> None: ...

    def start_among(self, points: Array) -> None:
        """Go on from where these points, which another version of `auto` chose, were drawn."""

    def ask(
        self, count: int, share: float, cycles: float, rng: np.random.Generator
    ) -> tuple[Array, dict[str, Any]]:
        """Points, and the memo that returns with them. Its `group` points in a row share their seeds.

        `cycles` is how many the whole budget holds.
        """

    def tell(self, cycle: Cycle, rng: np.random.Generator) -> None: ...

    def fit(self, share: float, rng: np.random.Generator) -> dict[str, float]: ...

    def recommend(self, rng: np.random.Generator) -> Array | None: ...

    def model(self) -> dict[str, Any] | None: ...

    def dependence(self) -> Array | None: ...
