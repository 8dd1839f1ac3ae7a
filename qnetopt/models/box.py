"""Defines the part of the space that a model sees as its unit cube."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.space import Space

MIN_EDGE_SHARE = 0.1  # the shortest edge as a share of the longest, so that no dimension collapses
# Points show a valley if their least variance in any direction is this share of what chance would leave.
VALLEY_EIGENVALUE_SHARE = 0.4
MIN_VALLEY_ASPECT = 0.02  # a valley's least width over its length, which keeps the shear well conditioned
SHEARED_PADDING = 1.2  # a sheared box's size over what its points need, so that none lies on its boundary
BOUND_ZONE = 4  # within 1 / this of a bound the shortest edge shrinks, since small steps can matter there
MIN_BOUND_FACTOR = 0.01  # the factor on that edge at the bound itself, where it must not vanish
NEXT_LEVELS = 1.5  # an integer's levels to either side of the centre, so that its neighbours are inside
WARP_SHARE = 0.7  # how far a wide linear range is expected to act by its logarithm; 1 would be fully
NARROW_RANGE = 3  # below this ratio of a range's ends, a logarithmic scale makes no difference
WIDEST_RANGE = 1e5  # beyond this ratio, the lower end just stands for zero


@dataclass(frozen=True)
class Box:
    """Holds a range of the unit cube for each ordered dimension, and every choice of the others."""

    space: Space
    low: Array
    high: Array
    shear: Array | None = None  # applied about its middle, so that a slanted valley looks round to a model

    @classmethod
    def whole(cls, space: Space) -> "Box":
        """Return the box that is the whole space."""
        ordered = int(np.count_nonzero(~space.categorical))
        return cls(space, np.zeros(ordered), np.ones(ordered))

    @classmethod
    def around(cls, space: Space, centre: Array, features: Array) -> "Box":
        """Return the box about the features `centre` that holds all rows of `features`."""
        ordered = ~space.categorical
        centre = centre[: ordered.sum()]
        half_widths = np.abs(features[:, : ordered.sum()] - centre).max(axis=0)
        level_widths = (space.discrete / (space.high - space.low + 1))[ordered]
        bound_factors = np.clip(BOUND_ZONE * np.minimum(centre, 1 - centre), MIN_BOUND_FACTOR, 1)
        half_widths = np.maximum(half_widths, MIN_EDGE_SHARE * bound_factors * half_widths.max(initial=1e-9))
        half_widths = np.maximum(half_widths, NEXT_LEVELS * level_widths)
        return cls(space, np.maximum(centre - half_widths, 0), np.minimum(centre + half_widths, 1))

    def __call__(self, features: Array) -> Array:
        """Return the features, with the box as the unit cube."""
        ordered = len(self.low)
        unit = (features[:, :ordered] - self.low) / (self.high - self.low)
        if self.shear is not None:
            unit = 0.5 + (unit - 0.5) @ self.shear
        return np.hstack([unit, features[:, ordered:]])

    def sheared(self, good: Array, held: Array) -> "Box":
        """Return the box in which the features `good` are uncorrelated, and which still holds `held`."""
        ordered = len(self.low)
        unit = self(good)[:, :ordered]
        mixes_scenarios = self.space.acting_size < self.space.size
        if ordered < 2 or mixes_scenarios or not np.ptp(unit, axis=0).all():
            return self
        eigenvalues, eigenvectors = np.linalg.eigh(np.corrcoef(unit.T))
        # This is the least eigenvalue that uncorrelated points would give (Marchenko and Pastur 1967).
        by_chance = max(1 - (ordered / len(good)) ** 0.5, 0) ** 2
        if not eigenvalues[0] < VALLEY_EIGENVALUE_SHARE * by_chance:
            return self
        shear = eigenvectors / np.sqrt(np.maximum(eigenvalues, MIN_VALLEY_ASPECT**2)) @ eigenvectors.T
        half_widths = np.abs((self(held)[:, :ordered] - 0.5) @ shear).max(axis=0)
        return replace(self, shear=shear / (2 * SHEARED_PADDING * half_widths))

    def outside(self, features: Array) -> Array:
        """Return how far each point lies outside, in units of the edges."""
        distances = np.abs(self(features)[:, : len(self.low)] - 0.5).max(axis=1, initial=0)
        return np.maximum(distances - 0.5 - 1e-9, 0)

    @cached_property
    def corners(self) -> Array:
        """Return the lowest and the highest row of the unit cube, over all dimensions."""
        corners = np.outer([0.0, 1.0], np.ones(self.space.size))
        corners[:, ~self.space.categorical] = [self.low, self.high]
        return corners

    @cached_property
    def warps(self) -> Array:
        """Return the warp that each ordered dimension is expected to need, from the ratio of its ends."""
        space = self.space
        low, high = space.low + self.corners * (space.high - space.low)
        low = np.where(space.discrete, np.maximum(low, 1), low)
        positive = (low > 0) & (space.low >= 0) & ~space.log
        ratios = np.minimum(high / np.where(positive, low, 1), WIDEST_RANGE)
        wide = positive & (ratios > NARROW_RANGE) & (self.shear is None)
        return WARP_SHARE * np.log(np.where(wide, ratios, 1))[~space.categorical]
