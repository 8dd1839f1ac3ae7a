"""The coordinates in which a local model is fitted."""

from dataclasses import dataclass

import numpy as np

from qnetopt.common.arrays import Array


@dataclass(frozen=True)
class Frame:
    """An origin and a spread for the features of `Space.features`."""

    centre: Array  # over the dimensions that are not categorical
    root: Array  # of the covariance
    odds: Array  # the choices of one categorical after another

    def whiten(self, features: Array) -> Array:
        """Steps from the centre, in units of the spread."""
        return np.linalg.solve(self.root, (features[:, : len(self.centre)] - self.centre).T).T
