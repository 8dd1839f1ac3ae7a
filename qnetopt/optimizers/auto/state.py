"""This module holds what a cycle hands to the next. It travels in the memo, so a resumed search has it."""

from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.models.fitting import Fit
from qnetopt.optimizers.auto.region import Region
from qnetopt.optimizers.cycle import Cycle


@dataclass(frozen=True)
class WarmStart:
    """A warm start holds what the next cycle's models go on from."""

    fits: dict[str, Fit] = field(default_factory=dict)  # by the term's name
    region: Region = field(default_factory=Region)
    relevance: Array | None = None  # per feature
    incumbents: Array | None = None


@dataclass(frozen=True)
class Perturbation:
    """A perturbation describes a proposal of the ascent: pairs of opposite steps, and then the centre."""

    start: Array  # the point at which the ascent began
    paired: int  # how many of the points belong to pairs
    move: float  # how far the centre then moves, as a share of each range
    sums: Array  # the sum of each point's numbers, by which the proposal is recognized

    def describes(self, cycle: Cycle) -> bool:
        """Return whether the cycle is this proposal's. An eager search tells old ones with a new memo."""
        if cycle.asked.max() >= len(self.sums):
            return False
        return bool(np.allclose(self.sums[cycle.asked], cycle.points.sum(axis=1), rtol=1e-12, atol=0))


class Finish(NamedTuple):
    """A finish describes one run of the local method that ends a search without noise."""

    start: Array
    objective_unit: float
    margin_units: Array
    nudge: float  # the finite differences' step, as a share of a range
    reached: float | None = None  # the best objective when it ended


@dataclass(frozen=True)
class Repeat:
    """A repeat says that the cycle's points are run in further cycles, before anything is fitted."""

    cycles: int
    best: Array
    objective: float


@dataclass(frozen=True)
class State:
    """The state is all that the engine remembers beside the observations."""

    warm: WarmStart = field(default_factory=WarmStart)
    cycles: int = 0  # how many cycles the models have chosen
    perturbation: Perturbation | None = None
    repeat: Repeat | None = None
    finish: Finish | None = None
    effort: int | None = None  # the level of the cheap runs, once it is chosen

    def to_memo(self) -> dict[str, Any]:
        """Return the state as nested dictionaries, for the journal."""
        return asdict(self) | {"finish": self.finish and self.finish._asdict()}

    @classmethod
    def from_memo(cls, memo: dict[str, Any]) -> "State":
        """Return the state that `to_memo` stored."""
        warm = _with_fits(memo["warm"])
        warm["region"] = Region(**_with_fits(warm["region"]))
        parts: dict[str, Any] = {
            "warm": WarmStart(**warm),
            "perturbation": memo["perturbation"] and Perturbation(**memo["perturbation"]),
            "finish": memo["finish"] and Finish(**memo["finish"]),
            "repeat": memo["repeat"] and Repeat(**memo["repeat"]),
        }
        return cls(**memo | parts)


def _with_fits(fields: dict[str, Any]) -> dict[str, Any]:
    """Return the fields with their stored fits turned back into `Fit` objects."""
    return fields | {"fits": {name: Fit(**fit) for name, fit in fields["fits"].items()}}
