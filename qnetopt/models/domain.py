"""Defines where points may be sought."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError
from qnetopt.models.box import Box
from qnetopt.models.failures import FailingRegions
from qnetopt.space import Space
from qnetopt.space.branches import in_branch_of


@dataclass(frozen=True)
class Domain:
    """Holds the points of some spaces, less those where runs fail."""

    spaces: list[Space]
    failing: FailingRegions
    branch: Array | None = None  # a point, to whose branch the domain is confined
    box: Box | None = None  # a box, to which the domain is confined
    holes: Sequence[Box] = ()  # boxes that the domain leaves out

    def beyond(self, box: Box, points: Array) -> Array:
        """Return how far each point lies outside the domain or the box."""
        features = box.space.features(points)
        beyond = self.failing.beyond(features) + box.outside(features)
        if self.box is not None:
            beyond += self.box.outside(features)
        for hole in self.holes:
            beyond += hole.outside(features) == 0
        if self.branch is not None:
            beyond += ~in_branch_of(box.space, self.branch, points)
        return np.asarray(beyond)


def spaces_of(space: Space) -> list[Space]:
    """Return the spaces for a domain. If inputs can incur a penalty, the first is that in which none do."""
    if space.penalized:
        with contextlib.suppress(InputError):
            strict = space.hardened()
            strict.require_room()
            return [strict, space]
    return [space]
