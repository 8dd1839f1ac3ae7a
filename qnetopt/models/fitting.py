"""Chooses a term's link and hyperparameters by their marginal likelihood.

A rung is the index of a link among the candidates of `link.py`, where 0 is the linear one.
Costs are negative log posteriors, so lower is better.
"""

from dataclasses import dataclass

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.models.evidence import improved
from qnetopt.models.hyperparameters import HIGHEST_NOISE_LEVEL, LOWEST_NOISE_LEVEL, Hyperparameters, Prior
from qnetopt.models.link import LOGARITHM, SOFT_KNEES, Link, link_on
from qnetopt.models.losses import strike_anywhere
from qnetopt.models.outliers import without_outliers
from qnetopt.models.process import Covariance, law_variances
from qnetopt.models.smeared import SmearedModel, levels_of
from qnetopt.models.tails import LOG_POWER, best_power, may_have_tail, raised, suggests_tail
from qnetopt.models.term import TermModel
from qnetopt.models.term_data import TermData

TRIAL_STEPS = 8  # L-BFGS steps for each link that a first fit tries; they need only rank the links
FIRST_STEPS = 15  # further steps for the best of those, which began at the prior's centre
STEPS = 10  # steps in a later fit, which needs fewer as it starts from the last one
LINK_PENALTY = 0.5  # the cost of each rung from the linear or the log link, so that a knee needs evidence
LOG_LINK_BONUS = 1.5  # the log link's bonus, since rates, waits and chances mostly multiply
POWER_LAW_BONUS = 9  # its bonus where a power law is expected, so that no other link wins by luck
CALIBRATIONS = 3  # the most times that a first fit raises the noise, as each factorizes the covariance
TOLERATED_EXCESS = 1.5  # it stops once the squared errors are within this multiple of what is expected
MAX_COST_LAG = 12  # how far another link's cost may lag and still be fitted, since a fit can close a gap
MOST_BIAS = 3  # standard errors of bias, beyond which a nonlinear link gives way to another, if any is left
MAX_LINK_CHANGES = 3  # changes of link in one fit, as each costs a fit of the hyperparameters
NO_VARIANCE = -14  # the logarithm of a variance that leaves a model next to constant
MAX_LATENT = 30  # a latent value of this size, where about 1 is usual, shows that a link is out of date
FIRST_RUNGS = (LOGARITHM, LOGARITHM + 2, 0, -2, 2)  # one link of each kind, to keep a first fit short


@dataclass(frozen=True)
class Fit:
    """Holds the state from which the next fit of a term starts."""

    hyperparameters: Array
    rung: int
    link: Array
    runs: float  # that had been made when the above were chosen
    power: float = 1  # of the runs, as tails.py describes


def fitted(data: TermData, before: Fit | None, runs: float, refit: bool) -> tuple[TermModel, Fit]:
    """Return the term's model. Unless it is to `refit`, it keeps the link and hyperparameters of `before`."""
    if may_have_tail(data):
        return _fit_power(data, before, runs, refit)
    model, fit = _fit_link_and_hyperparameters(data, before, runs, refit)
    if data.is_chance_of_loss and strike_anywhere(data.runs, data.inputs.features):
        # The chance is taken as constant.
        hyper = model.process.hyper
        model = _model(data, model.link, hyper._replace(variances=0 * hyper.variances + NO_VARIANCE))
    return model, fit


def _fit_power(data: TermData, before: Fit | None, runs: float, refit: bool) -> tuple[TermModel, Fit]:
    """Return the model and its fit, for the power of the runs that shows their mean best."""
    power = before.power if before else 1
    model, fit = _fit_link_and_hyperparameters(raised(data, power), before, runs, refit)
    fits = {power: (model, fit)}

    def fit_of(power: float) -> tuple[TermModel, Fit]:
        if power not in fits:
            fits[power] = _fit_link_and_hyperparameters(raised(data, power), None, runs, refit)
        return fits[power]

    if refit and (power != 1 or suggests_tail(model)):
        # A long tail upsets a model of the plain mean, so that one cannot say what the typical runs are.
        pilot, _ = fit_of(LOG_POWER if power == 1 else power)
        power = best_power(data, levels_of(pilot, data.runs))
    model, fit = fit_of(power)
    if power == 1:
        return model, fit
    return SmearedModel(model, data.runs), fit


def _fit_link_and_hyperparameters(
    data: TermData, before: Fit | None, runs: float, refit: bool
) -> tuple[TermModel, Fit]:
    """Return the model and its fit, without testing whether the term is constant."""
    usual = data.prior.usual
    if before is None or before.power != data.power or len(before.hyperparameters) != len(usual.vector()):
        rung, model = _first_fit(data)
        return model, Fit(model.process.hyper.vector(), rung, np.array(model.link), runs, data.power)
    vector = np.clip(before.hyperparameters, data.prior.marginals.low, data.prior.marginals.high)
    link = Link(*before.link.tolist())
    rungs = _possible_rungs(data)
    rung = before.rung if before.rung in rungs else rungs[0]
    if rung != before.rung or not _link_still_fits(link, data, rung):
        link = link_on(rung, data.runs, data.counted)
        refit = True
    model = without_outliers(_model(data, link, usual.with_vector(vector)))
    if not refit and np.isfinite(_cost(model, rung)):
        return model, before
    model = _improved(_relinked(model, rung), rung, STEPS)
    for _ in range(MAX_LINK_CHANGES):
        found = _better_link(model, rung)
        if found is None:
            break
        rung, model = found
    return model, Fit(model.process.hyper.vector(), rung, np.array(model.link), runs, data.power)


def _model(data: TermData, link: Link, hyper: Hyperparameters) -> TermModel:
    return TermModel(data, link, Covariance(data.inputs, data.mates, hyper))


def _possible_rungs(data: TermData) -> list[int]:
    """Return the rungs that suit the runs, the likeliest first."""
    if data.power != 1:
        return [LOGARITHM]
    if data.counted:
        return list(range(LOGARITHM, LOGARITHM + 1 + len(SOFT_KNEES)))
    if len(np.unique(data.runs.values)) <= 3:
        return [0]
    sinh_rungs = sorted(range(1 - LOGARITHM, LOGARITHM), key=abs)
    return [LOGARITHM, *sinh_rungs] if data.runs.means_have_one_sign else sinh_rungs


def _link_still_fits(link: Link, data: TermData, rung: int) -> bool:
    """Return whether an earlier link still fits the runs, which may have left its range or found a bound."""
    fresh_link = link_on(rung, data.runs, data.counted)
    if rung >= LOGARITHM and (fresh_link.middle != link.middle or fresh_link.knee * link.knee < 0):
        return False
    latent = link.latent(fresh_link.mean(np.array([-1.0, 1.0])))
    return bool(np.abs(latent).max() < MAX_LATENT)


def _cost(model: TermModel, rung: int) -> float:
    """Return the cost of the model with its link and hyperparameters, or infinity for an unfit link."""
    if model.skew and model.skew.is_wide:
        # Any other link lets the mean reach zero, where such runs would seem to have no noise.
        is_unfit = rung != LOGARITHM
    else:
        is_unfit = rung != 0 and model.bias > MOST_BIAS
    if is_unfit:
        return np.inf
    prior_cost, _ = _prior(model.data, rung)(model.process.hyper.vector())
    return model.cost + prior_cost + _link_penalty(model.data, rung)


def _prior(data: TermData, rung: int) -> Prior:
    """Return the prior of the hyperparameters under a rung's link."""
    return data.log_link_prior if rung >= LOGARITHM else data.prior


def _link_penalty(data: TermData, rung: int) -> float:
    """Return minus the log prior of a rung, up to a constant."""
    if rung != LOGARITHM:
        rungs_from_plain = rung - LOGARITHM if rung > LOGARITHM else abs(rung)
        return LINK_PENALTY * rungs_from_plain
    bonus = POWER_LAW_BONUS if data.expects_power_law else LOG_LINK_BONUS
    # The chance of a rare event often starts from 0 along a line, which a logarithm cannot follow.
    return -bonus * data.runs.share_off_bound**0.5


def _first_fit(data: TermData) -> tuple[int, TermModel]:
    """Return the best of a few links and its model, starting from the prior's centre."""
    rungs = [rung for rung in _possible_rungs(data) if rung in FIRST_RUNGS]
    models = {}
    for rung in rungs:
        model = _model(data, link_on(rung, data.runs, data.counted), _prior(data, rung).usual)
        models[rung] = _improved(_with_enough_noise(model), rung, TRIAL_STEPS)
    rung = min(models, key=lambda rung: _cost(models[rung], rung))
    return rung, _improved(without_outliers(models[rung]), rung, FIRST_STEPS)


def _with_enough_noise(model: TermModel) -> TermModel:
    """Return the model with its noise raised until that explains its errors.

    A fit that starts from far too little noise shortens the length scales to explain it, and stays there.
    """
    if model.data.exact:
        return model
    for _ in range(CALIBRATIONS):
        excess = np.mean(model.left_out_errors**2)
        if excess < TOLERATED_EXCESS:
            break
        law = model.process.hyper.noise_law.copy()
        law[0] = min(law[0] + np.log(excess), HIGHEST_NOISE_LEVEL)
        model = TermModel(model.data, model.link, model.process.prior.with_noise_law(law))
    return model


def _improved(model: TermModel, rung: int, steps: int) -> TermModel:
    """Return the model after at most `steps` steps on its hyperparameters."""
    covariance = improved(model.symmetric_process, model.data.inputs, _prior(model.data, rung), steps)
    return TermModel(model.data, model.link, covariance, model.means)


def _relinked(model: TermModel, rung: int, iterations: int = 2) -> TermModel:
    """Return the model with another link, and with a noise law that gives the runs the same variances."""
    data = model.data
    hyper = model.process.hyper
    link = link_on(rung, data.runs, data.counted)
    means = model.means
    if rung == LOGARITHM:  # fitted means may have crossed zero
        side = np.sign(link.offset)
        least_distance = np.abs(link.mean(np.array([-4.0, 4.0])) - link.middle).min()
        means = link.middle + side * np.maximum(side * (means - link.middle), least_distance)
    latent = link.latent(means)
    covariates = model.process.table.covariates.copy()
    target_log_noise = np.log(law_variances(covariates, hyper.noise_law))
    target_log_noise += 2 * np.log(model.link.slope(model.latent) / link.slope(latent))
    covariates[:, 1] = link.log_slope(latent)
    covariates[:, 2] = data.sizes(means, latent)
    residuals = target_log_noise - covariates @ hyper.noise_law
    design = covariates[:, :2]
    law = hyper.noise_law.copy()
    # Ridge regression corrects the level and the slope's coefficient, within the limits of `Prior.of`.
    correction = np.linalg.solve(design.T @ design + np.diag([1e-9, 1]), design.T @ residuals)
    has_noise = not data.exact
    law[:2] += correction * has_noise
    law[:2] = np.clip(law[:2], [LOWEST_NOISE_LEVEL, -3], [HIGHEST_NOISE_LEVEL, 1])
    return TermModel(data, link, model.process.prior.with_noise_law(law), means, iterations)


def _better_link(model: TermModel, rung: int) -> tuple[int, TermModel] | None:
    """Return another rung and its model, if that explains the runs better. Only the likeliest is fitted."""
    # The candidates are the neighbouring rungs, and a few of the other kinds.
    if rung == LOGARITHM:
        nearby = [0, -1, 1, -3, 3, rung + 1, rung + 2]
    else:
        nearby = [rung - 1, rung + 1, -rung, 0, LOGARITHM]
    others = [other for other in _possible_rungs(model.data) if other in nearby and other != rung]
    trials = {other: _relinked(model, other) for other in others}
    if not trials:
        return None
    other = min(trials, key=lambda other: _cost(trials[other], other))
    if _cost(trials[other], other) > _cost(model, rung) + MAX_COST_LAG:
        return None
    trial = _improved(trials[other], other, STEPS)
    return (other, trial) if _cost(trial, other) < _cost(model, rung) else None
