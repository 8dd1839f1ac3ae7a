"""What model.pkl holds. Stored files name this module and class, so both stay as they are."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.space import Space


@dataclass(frozen=True)
class Predictor:
    space: dict[str, Any]
    model: Callable[[Space, Array], Array]  # the objective to maximize, per point
    sign: float = 1.0

    def predict(self, points: Mapping[str, Any] | Sequence[Mapping[str, Any]]) -> Array:
        """The objective expected at one point, such as `{"alpha": [...]}`, or at each of a list."""
        space = Space.from_json(self.space)
        rows = [space.encode(point) for point in ([points] if isinstance(points, Mapping) else points)]
        return self.sign * self.model(space, np.array(rows))
