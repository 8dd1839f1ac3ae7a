"""This module linearizes each output at the ascent's centre, and applies the goal's formulas to that."""

from typing import Any

import numpy as np

from qnetopt.common.arrays import Array, unit_of
from qnetopt.models.stored import stored_goal
from qnetopt.models.terms import Terms
from qnetopt.optimizers.auto.gradients.place import Place
from qnetopt.optimizers.auto.gradients.sparse import SparseGradients
from qnetopt.optimizers.auto.gradients.steps import slopes_of

# Beyond this many channels × features, outputs that are summed share a channel, which bounds the memory.
MOST_CELLS = 2_000_000
# Derivatives are averaged over this share of the terms' spread in a cycle, which smooths kinks.
KINK_SMOOTHING = 0.3
# That average takes at least this many samples, so that it can see both sides of a kink.
LEAST_SMOOTHING_SAMPLES = 4
# It takes at most this many, which bounds its time.
MOST_SMOOTHING_SAMPLES = 400
# A formula is differentiated by this relative step in a term. It can be small, as formulas have no noise.
DIFFERENCE_STEP = 1e-4
# Measured means have at least this weight against levels carried along the noisy gradients, which drift.
LEAST_MEASURED_WEIGHT = 0.6


class Tangent:
    """A tangent has a level and a gradient per *channel*: an output, or the mean of some that are summed."""

    def __init__(self, terms: Terms, place: Place) -> None:
        self.terms = terms
        self.space = place.space
        self.origin = place.features  # where the levels were measured
        self.channel_of = _channels(terms, len(self.origin))
        count = self.channel_of.max() + 1
        self._members = 1.0 * (self.channel_of[:, None] == np.arange(count))  # outputs × channels
        self.gradients = SparseGradients(count, len(self.origin))
        self.units = np.ones(count)  # of each channel's gradient
        self.levels = np.full(count, np.nan)

    def channels(self, means: Array) -> Array:
        """Return the channels' values from the outputs' means."""
        if len(self.levels) == len(self.channel_of):
            return means
        return np.asarray(means @ self._members / self._members.sum(axis=0))

    def learn(
        self, steps: Array, changes: Array, place: Place, spread: Array, rng: np.random.Generator
    ) -> Array:
        """Learn from pairs of points, and return the objective's slope at the place.

        `changes` are those of the outputs, and `spread` is how much the terms varied over the cycle.
        """
        changes = np.nan_to_num(self.channels(changes), posinf=0, neginf=0)
        if not self.gradients.current.weight.any():
            self.units = np.array([unit_of(column) for column in changes.T])
        weights = self._objective_weights(place, spread, rng) @ self._term_weights(place) * self.units
        unit = unit_of(weights)
        through_outputs = unit * self.gradients.add(steps, changes / self.units, weights / unit)
        self.gradients.error *= unit
        values = self.values_at(place)

        def objective(points: Array) -> Array:
            objectives = self.terms.goal.objectives(self.space.numbers(points), values)
            return np.asarray(objectives - self.space.penalty(points)[:, None])

        return np.asarray(through_outputs + slopes_of(place, objective)[0])

    def measure(self, features: Array, means: Array, certainty: float) -> None:
        """Move the origin to where these means of the outputs were measured. `certainty` is from 0 to 1."""
        extrapolated = self._levels_at(features)
        measured = self.channels(means)
        blend = extrapolated + max(certainty, LEAST_MEASURED_WEIGHT) * (measured - extrapolated)
        fallback = np.where(np.isfinite(measured), measured, extrapolated)
        self.levels = np.where(np.isfinite(blend), blend, fallback)
        self.origin = features

    def values_at(self, place: Place) -> Array:
        """Return the terms' values that the planes predict at the place."""
        return np.nan_to_num(self.terms(self._levels_at(place.features)[self.channel_of]))

    def margins(self, place: Place) -> tuple[Array, Array, Array]:
        """Return the margins, their derivatives by the terms, and their slopes by the features."""
        goal = self.terms.goal
        values = self.values_at(place)
        numbers = self._numbers(place)
        here = goal.margins(numbers, values)
        steepest = np.abs(self._term_weights(place) @ self._slopes()).max(axis=1)
        steps = DIFFERENCE_STEP * (np.abs(values) + steepest) + 1e-300
        by_terms = np.nan_to_num((goal.margins(numbers, values + np.diag(steps)) - here).T / steps)
        slopes = by_terms @ self._term_weights(place) @ self._slopes()
        slopes += slopes_of(place, lambda points: goal.margins(self.space.numbers(points), values))
        return here, by_terms, slopes

    def arrays(self, place: Place) -> dict[str, Any] | None:
        """Return a plane per term, in the form that model.pkl stores."""
        if np.isnan(self.levels).any():
            return None
        slopes = self._term_weights(place) @ self._slopes()
        planes = [
            {"terms": [{"form": "polynomial", "origin": place.features, "constant": value, "linear": slope}]}
            for value, slope in zip(self.values_at(place), slopes, strict=True)
        ]
        return stored_goal(self.terms, planes)

    def _slopes(self) -> Array:
        return np.asarray(self.units[:, None] * self.gradients.slopes())

    def _levels_at(self, features: Array) -> Array:
        return np.asarray(self.levels + self._slopes() @ (features - self.origin))

    def _numbers(self, place: Place) -> Array:
        return self.space.numbers(self.space.from_unit(place.mode()))[0]

    def _term_weights(self, place: Place) -> Array:
        """Return the derivatives of the terms by the channels."""
        terms = self.terms
        denominators = terms.parts(np.nan_to_num(self._levels_at(place.features))[self.channel_of])[1]
        weights = terms.numerators - self.values_at(place)[:, None] * terms.denominators
        return np.asarray(
            weights @ self._members / np.where(denominators == 0, np.inf, denominators)[:, None]
        )

    def _objective_weights(self, place: Place, spread: Array, rng: np.random.Generator) -> Array:
        """Return the derivatives of the objective by the terms, averaged over nearby values of those."""
        weights = np.zeros(self.terms.count)
        used = self.terms.in_objectives
        values = self.values_at(place)
        count = int(
            np.clip(MOST_CELLS // self.terms.count**2, LEAST_SMOOTHING_SAMPLES, MOST_SMOOTHING_SAMPLES)
        )
        samples = values + KINK_SMOOTHING * spread * rng.standard_normal((count, 1, len(values)))
        steps = DIFFERENCE_STEP * np.where(spread > 0, spread, np.abs(values) + 1e-300)
        with np.errstate(all="ignore"):
            objectives = self.terms.goal.objectives
            numbers = self._numbers(place)
            changes = objectives(numbers, samples + np.diag(steps)[used]) - objectives(numbers, samples)
        weights[used] = np.nan_to_num(changes[..., 0], posinf=0, neginf=0).mean(axis=0) / steps[used]
        return weights


def _channels(terms: Terms, features: int) -> Array:
    """Return each output's channel. Outputs can share one only if every term weighs them alike."""
    outputs = np.arange(len(terms.columns))
    size = len(outputs) * features // MOST_CELLS + 1
    if size == 1:
        return outputs
    patterns = np.vstack([outputs // size, terms.numerators, terms.denominators])
    return np.asarray(np.unique(patterns, axis=1, return_inverse=True)[1].ravel())
