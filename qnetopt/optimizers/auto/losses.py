"""A warped model follows the typical run. Large losses can make the mean fall where that rises."""

import numpy as np

from qnetopt.common.arrays import Array

LEAST = 8  # points on either side of a cut
DUE = 6  # losses that a side would have had at the other's rate, before their absence is more than luck
SURE, DOUBTED = 3.5, 2  # standard errors that end trust in the model, and that keep it ended
EXPLAINED = 0.5  # of a side's lead, by the losses near the distribution


def underrated(features: Array, predicted: Array, values: Array, trusted: bool) -> Array | None:
    """The rows of a side that has the higher mean but the lower prediction, if there surely is one.

    Rows are sorted by distance from the distribution. A side is that of a cut across the prediction or a
    feature.
    """
    count = len(values)
    if count < 2 * LEAST:
        return None
    order = np.argsort(np.column_stack([predicted, features]), axis=0, kind="stable")
    cuts = np.arange(LEAST, count - LEAST + 1)
    sizes = np.array([cuts, count - cuts])[..., None]

    def means(column: Array) -> Array:
        """Sides × cuts × directions."""
        sums = np.cumsum(column[order], axis=0)
        return np.array([sums[cuts - 1], sums[-1] - sums[cuts - 1]]) / sizes

    middle, scale = np.median(values), np.ptp(values) or 1
    values, predicted = (values - middle) / scale, (predicted - middle) / scale
    found, expected, losses = means(values), means(predicted), predicted - values
    leads = (found[0] - found[1]) * np.sign(expected[1] - expected[0])
    variances = (means(values**2) - found**2).clip(1e-24) / (sizes - 1)
    scores = leads / np.sqrt(variances.sum(axis=0))  # Welch's t
    # Were all losses of one size, this would be their share of the points.
    rates = means(losses) ** 2 / (means(losses**2) + 1e-24)
    due = np.where(found[0] > found[1], *(sizes * rates[::-1]))
    scores[:, 1:] *= due[:, 1:] > DUE  # among the many sides of the features, some are bound to be lucky
    if trusted:  # far from the distribution, a prediction may just be wrong
        scores *= losses[: count // 3].mean() > EXPLAINED * leads
    if scores.max() < (SURE if trusted else DOUBTED):
        return None
    cut, direction = np.unravel_index(scores.argmax(), scores.shape)
    return np.split(order[:, direction], [cuts[cut]])[int(found[:, cut, direction].argmax())]
