"""The figures of docs/methods/benchmarks.md. It needs two idle cores."""

import argparse
import contextlib
import functools
import io
import logging
import shutil
import sys
import time
from pathlib import Path
from unittest import mock

import numba
import numpy as np

import qnetopt
from benchmarks.problems import CONFIGS
from benchmarks.timing import command, load, scratch, search, seconds_of, with_error
from qnetopt.simulators.chain import nested, swap_asap
from qnetopt.simulators.chain.draws import share, slots
from qnetopt.simulators.chain.model import Chain
from qnetopt.simulators.compiled import GOLDEN, mix

BEST_KEYS = {"chain_cutoffs": 0.000267141, "chain_order": 0.000152175802}  # by the exact program
SEEDS, PATIENCE_S = range(101, 106), 300
REAL = {"links": 4, "p_gen": 0.1, "p_swap": 0.8, "cutoff": [12, 25, 12], "signalling": True}
REAL |= {"t1_slots": 3000, "gate_error": 0.005, "readout_error": 0.005}
CHAINS = {
    "4 links": {"links": 4, "p_gen": 0.1, "p_swap": 0.8, "cutoff": [12, 25, 12]},
    "8 links": {"links": 8, "p_gen": 0.01, "p_swap": 0.5, "cutoff": [176, 327, 176, 559, 176, 327, 176]},
    "8 links, no cut-off": {"links": 8, "p_gen": 0.1, "p_swap": 0.5},
    "the same at a p_gen of 1e-5": {"links": 8, "p_gen": 1e-5, "p_swap": 0.5},
    "4 links with T1, T2, errors and signalling": REAL,
    "the same with a round of dejmps everywhere": REAL
    | {"distill": 1, "distill_after": 1, "distill_protocol": "dejmps"},
    "the same with one final round": REAL | {"distill_after": [0, 1, 0], "distill_protocol": "dejmps"},
    "4 links, swap_asap": {"links": 4, "p_gen": 0.1, "p_swap": 0.8, "cutoff": 20, "protocol": "swap_asap"},
    "the same at a p_gen of 1e-5 and a cut-off of 200,000": {
        "links": 4,
        "p_gen": 1e-5,
        "p_swap": 0.8,
        "cutoff": 200_000,
        "protocol": "swap_asap",
    },
}


@numba.njit
def draws_alone(count):
    """Two links and their swap, as often as it takes."""
    total, number = 0.0, GOLDEN
    for _ in range(count // 2):
        total += slots(number, 9.5) + slots(number + np.uint64(1), 9.5) + share(mix(~number))
        number += GOLDEN
    return total


def speed(options):
    for name, settings in CHAINS.items():
        chain, seeds = Chain.parse(settings | {"link_werner": 0.99, "coherence_slots": 1000}), np.arange(500)
        module, found = swap_asap if "protocol" in settings else nested, []

        def counting(*arguments, whole=module.simulate, found=found):
            found.append(whole(*arguments))
            return found[-1]

        with mock.patch.object(module, "simulate", counting):
            chain.simulate({}, seeds)
        deliveries, draws = found[0]["deliveries"].sum(), found[0]["draws"].sum()
        draws_alone(2)
        calls = [functools.partial(chain.simulate, {}, seeds), functools.partial(draws_alone, int(draws))]
        ours, floor = np.transpose([[*map(seconds_of, calls)] for _ in range(9)])
        each_us = 1e6 * np.median(ours) / deliveries
        yield (
            name,
            f"{each_us:.2f} µs | {draws / deliveries:.0f} | {with_error(ours / floor)}",
        )


def whole_search(name, seed):
    with scratch():
        seconds, _, result = command(
            "run", CONFIGS / f"{name}.yaml", "--set", f"seed={seed}", "--json", "--no-report"
        )
    return seconds, result


def keys(options):
    for name, best in BEST_KEYS.items():
        seconds, results = zip(*(whole_search(name, seed) for seed in SEEDS), strict=True)
        shares = [100 * own["best"]["objective"]["mean"] / best for own in results]
        searched = np.mean([own["search"]["seconds"] for own in results])
        yield name, f"{with_error(shares)}% of the best key, and {min(shares):.1f}% at least"
        yield name, f"{searched:.1f} s of search, and {np.mean(seconds):.1f} s in all"


def two_links(alpha, cutoff):
    """The rate and the fidelity of chain_front.yaml, in closed form."""
    p, late = 2 * alpha * 10**-0.5, np.arange(1, cutoff + 1)
    missing = (1 - p) ** late
    passing, kept = 1 + 2 * missing.sum(), 1 + 2 * missing @ np.exp(-2 * late * 2.5e-4 / 0.05)
    wait, werner = (
        (1 + 2 * p * missing.sum()) / (0.5 * p * p * passing),
        (1 - 4 * alpha / 3) ** 2 * kept / passing,
    )
    return 1 / (wait * 2.5e-4), (3 * werner + 1) / 4


def front_shares(front):
    """Each point's true rate, over the best of a fine grid at no lower fidelity."""
    grid = np.array([two_links(a, c) for a in np.geomspace(0.01, 0.2, 400) for c in range(1, 61)])
    found = [two_links(**own["parameters"]) for own in front]
    return [rate / grid[grid[:, 1] >= fidelity - 1e-12, 0].max(initial=rate) for rate, fidelity in found]


def front(options):
    shares = np.concatenate(
        [front_shares(search(load("chain_front"), seed=seed)["front"]) for seed in SEEDS[:3]]
    )
    yield "front", f"{shares.mean():.1%} of the grid's rate, and {shares.min():.1%} at least"


class Enough(BaseException):
    pass


def exact_program(options):
    """Its own searches, on one core, until they first meet 99% of the best key.

    Its Bayesian search needs more than three links, so the second is its exhaustive one.
    """
    if not options.exact:
        yield "the exact program", "skipped: needs --exact PATH"
        return
    sys.path.insert(0, str(options.exact))
    with contextlib.chdir(options.exact):
        import gp_asymmetric
        import optimize_cutoff
    logging.disable(logging.WARNING)
    links = {"protocol": (0, 0, 0), "p_gen": 0.1, "p_swap": 0.5, "w0": 0.99, "t_coh": 600, "t_trunc": 8000}
    own = load("chain_order").simulator
    unequal = {
        "p_gen": own.p_gen,
        "p_swap": own.p_swap,
        "w0": own.link_werner,
        "t_coh": [*map(int, own.coherence_slots)],
    }
    simulator = gp_asymmetric.RepeaterChainSimulation()
    searches = [
        (optimize_cutoff, 3, lambda: optimize_cutoff.CutoffOptimizer(workers=1, adaptive=True).run(links)),
        (
            gp_asymmetric,
            1,
            lambda: gp_asymmetric.brute_force_optimization(simulator, unequal, 4, 2, "keys"),
        ),
    ]
    simulator.nested_protocol(dict(links))  # to compile
    for (name, best), (module, repeats, their_search) in zip(BEST_KEYS.items(), searches, strict=True):
        for seed in SEEDS[:repeats]:
            found, began = [], time.perf_counter()

            def watched(*arguments, key_of=module.secret_key_rate, found=found, best=best, began=began):
                found.append(key_of(*arguments))
                if found[-1] >= 0.99 * best or time.perf_counter() > began + PATIENCE_S:
                    raise Enough
                return found[-1]

            np.random.seed(seed)
            with (
                scratch(),
                mock.patch.object(module, "secret_key_rate", watched),
                contextlib.suppress(Enough),
                contextlib.redirect_stdout(io.StringIO()),
            ):
                their_search()
            theirs, ours = (
                time.perf_counter() - began,
                search(load(name), seed=seed, jobs=1, final_runs=2)["search"]["seconds"],
            )
            yield f"{name}, the exact program", f"{max(found) / best:.1%} after {len(found)} points"
            yield "its time", f"{theirs:.1f} s, {theirs / ours:.1f} times our search"


def figures(options):
    """Into docs/figures."""
    with scratch():
        qnetopt.write_report(qnetopt.run(load("chain_front"), out="front", progress=False)["directory"])
        varied = {"link_model": ["single_click", "double_click"], "distance_km": "50:400:50"}
        qnetopt.write_report(
            qnetopt.sweep(load("chain_curves"), varied, out="curves", progress=False)["directory"]
        )
        page = (CONFIGS.parent / "docs/how-to/what-matters.md").read_text("utf-8")
        Path("link.yaml").write_text(page.partition("```yaml\n")[2].partition("```")[0])
        qnetopt.run("link.yaml", out="settings", progress=False)
        qnetopt.write_report(qnetopt.scan("settings", settings=True, progress=False)["directory"])
        for name, figure in [("front", "front"), ("curves", "objective"), ("settings", "settings")]:
            shutil.copy(f"{name}/figures/{figure}.png", CONFIGS.parent / "docs" / "figures" / f"{name}.png")
            yield name, "drawn"


if __name__ == "__main__":
    parts = {own.__name__: own for own in (speed, keys, front, exact_program, figures)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=[*parts][:-1])
    about = "your copy of LorenzoLaCorte/repeater-bayesian-optimization; it needs scikit-optimize and seaborn"
    parser.add_argument("--exact", metavar="PATH", type=lambda own: Path(own).absolute(), help=about)
    options = parser.parse_args()
    for part in options.only:
        for what, figure in parts[part](options):
            print(f"| {what} | {figure} |", flush=True)
