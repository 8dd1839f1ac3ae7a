"""What one cycle hands to the next. It travels in the proposal's memo, so that a resumed search has it."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.models.term_model import Fit
from qnetopt.optimizers.cycle import Cycle


@dataclass(frozen=True)
class WarmStart:
    """From which the models are fitted again."""

    fits: dict[str, Fit] = field(default_factory=dict)  # by the model's place and its terms
    relevance: Array | None = None  # per feature
    incumbents: Array | None = None
    lost: Array | None = None  # the keys of the runs that count as losses
    runs: int = 0  # that had been made


@dataclass(frozen=True)
class Perturbation:
    """A proposal of the gradients: pairs of opposite steps, and then the centre."""

    start: Array  # where they began
    paired: int
    move: float  # how far the centre then moves, as a share of each range
    sums: Array  # of each point's numbers

    def describes(self, cycle: Cycle) -> bool:
        """Under `schedule: eager`, the points of an older proposal come with the newest memo."""
        if cycle.asked.max() >= len(self.sums):
            return False
        return np.allclose(self.sums[cycle.asked], cycle.points.sum(axis=1), rtol=1e-12, atol=0)


@dataclass(frozen=True)
class Ellipsoid:
    """The search distribution."""

    features: Array  # its centre and its odds
    root: Array  # the symmetric one of its covariance
    noise: float  # the share of the noise in what its points measure


@dataclass(frozen=True)
class Repeat:
    """The cycle's points are run in further cycles, before anything is fitted."""

    cycles: int
    best: Array
    objective: float


@dataclass(frozen=True)
class State:
    warm: WarmStart = field(default_factory=WarmStart)
    cycles: int = 0  # that the models chose
    model_is_blind: bool = False
    ellipsoid: Ellipsoid | None = None
    perturbation: Perturbation | None = None
    repeat: Repeat | None = None
    effort: int | None = None  # the level of the cheap runs, once it is chosen

    def to_memo(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_memo(cls, memo: dict[str, Any]) -> "State":
        fits = {name: Fit(**fit) for name, fit in memo["warm"]["fits"].items()}
        parts: dict[str, Any] = {
            "warm": WarmStart(**memo["warm"] | {"fits": fits}),
            "ellipsoid": memo["ellipsoid"] and Ellipsoid(**memo["ellipsoid"]),
            "perturbation": memo["perturbation"] and Perturbation(**memo["perturbation"]),
            "repeat": memo["repeat"] and Repeat(**memo["repeat"]),
        }
        return cls(**memo | parts)
