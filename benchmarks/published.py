"""Published results of the chain, with ours beside theirs. It needs two idle cores."""

import argparse

import numpy as np
from scipy import stats

import qnetopt
from benchmarks.chain import SEEDS, whole_search
from benchmarks.problems import CONFIGS
from benchmarks.timing import load, scratch, search, with_error
from qnetopt.common.units import format_estimate
from qnetopt.simulators.chain.hardware import HARDWARE

LA_CORTE = {"chain_distillation": 7.38337e-5, "chain_distillation10": 4.52897e-5}  # their searches' best keys
# Van Loock's cut-offs in slots, now and in future.
CUTOFFS = {
    "nv": (25, 5000),
    "siv": (10, 50),
    "quantum_dot": (0, 0),
    "calcium": (20, 200),
    "rubidium": (100, 500),
}
DISTANCES_KM = (25, 50, 100, 200, 300, 400)


def figure_of(result):
    return format_estimate(result["objective"]["mean"], result["objective"]["sem"])


def searches(name, options):
    seconds, results = zip(*(whole_search(name, seed) for seed in SEEDS[: options.seeds]), strict=True)
    return [own["best"] for own in results], f"{max(seconds):.0f} s at most"


def la_corte(options):
    for name, theirs in LA_CORTE.items():
        found, seconds = searches(name, options)
        shares = [100 * own["objective"]["mean"] / theirs for own in found]
        yield name, f"{with_error(shares)}% of their key, {min(shares):.1f}% to {max(shares):.1f}%, {seconds}"


def metropolitan(options):
    found, seconds = searches("chain_metropolitan", options)
    yield "metropolitan", f"{with_error([own['objective']['mean'] for own in found])} bit/s, {seconds}"
    yield (
        "with ten times the runs",
        figure_of(search(load("chain_metropolitan"), budget={"runs": 60_000})["best"]),
    )
    chain = {
        "kind": "chain",
        "links": 4,
        "p_gen": 0.0036793,
        "slot_s": 35e-6,
        "link_werner": 0.96,
        "p_swap": 0.85,
    }
    file = {"simulator": chain | {"t1_s": 1.2, "t2_s": 0.855}, "objective": "bb84(qber_x, qber_z) / wait_s"}
    for rounds, kind, theirs in [(0, "plain", 1.849), (1, "plain", 7.0997), (1, "dejmps", "not tried")]:
        at = {"distill_after": [0, rounds, 0], "distill_protocol": kind}
        with scratch():
            found = qnetopt.evaluate(file, at, runs=20_000, progress=False)
        yield f"lilla's chain with {rounds} of {kind}", f"{figure_of(found)} bit/s; theirs {theirs}"


def van_loock(hardware, km, cutoff):
    """Their closed form: the key per slot of one repeater, whose two pairs have each waited a slot."""
    own = HARDWARE[hardware].settings
    p, decay = own["efficiency"] * np.exp(-km / 44), km / 200_000 / own["t2_s"]
    waits = np.arange(cutoff + 1)
    weights = np.where(waits, 2, 1) * (1 - p) ** waits
    error = (1 - np.average(np.exp(-(waits + 2) * decay), weights=weights)) / 2
    late = 2 * (1 - p) ** (cutoff + 1)
    return p * (2 - p - late) / (3 - 2 * p - late) * (1 - stats.bernoulli.entropy(error) / np.log(2))


def platforms(options):
    """Into docs/figures."""
    from matplotlib.figure import Figure

    figure, km, ratios = Figure((8, 3.6), layout="constrained"), np.linspace(10, 400, 80), []
    for era, (axes, title) in enumerate(
        zip(figure.subplots(1, 2, sharey=True), ("now", "future"), strict=True)
    ):
        axes.plot(km, -np.log2(1 - np.exp(-km / 22)), "k--", lw=1, label="repeaterless bound")
        for colour, (platform, cutoffs) in enumerate(CUTOFFS.items()):
            name = f"{platform}_{title}"
            label = {"nv": "NV", "siv": "SiV"}.get(platform, platform.replace("_", " "))
            axes.plot(km, [van_loock(name, own, cutoffs[era]) for own in km], f"C{colour}", lw=1, label=label)
            for own in DISTANCES_KM:
                if (theirs := van_loock(name, own, cutoffs[era])) < 1e-7:
                    break
                keys = {"simulator.hardware": name, "simulator.distance_km": own}
                found = search(load("chain_platforms"), **keys, **{"simulator.most_draws": 2000})["best"][
                    "objective"
                ]
                axes.errorbar(own, found["mean"], found["sem"], fmt=f"oC{colour}", ms=4)
                ratios.append((found["mean"] / theirs, name, own))
        axes.set(
            yscale="log",
            ylim=(1e-8, 1),
            xlabel="distance (km)",
            title=f"hardware {title}".replace("future", "in future"),
        )
    figure.axes[0].set_ylabel("secret key (bits per slot)")
    figure.axes[0].legend(fontsize=8, frameon=False)
    figure.savefig(CONFIGS.parent / "docs" / "figures" / "platforms.png", dpi=110)
    ratios.sort()
    for what, (ratio, name, own) in zip(
        ("least", "next", "median", "most"), [ratios[i] for i in (0, 1, len(ratios) // 2, -1)], strict=True
    ):
        yield f"ours over theirs, {what} of {len(ratios)}", f"{ratio:.3f}, for {name} at {own} km"


def avis(options):
    for name in ("chain_hardware", "chain_colour_centres"):
        found, seconds = searches(name, options)
        costs, met = [own["objective"]["mean"] for own in found], sum(own["feasible"] for own in found)
        yield (
            name,
            f"cost {with_error(costs)}, {met} of {len(found)} feasible, {seconds}: {found[0]['parameters']}",
        )


if __name__ == "__main__":
    parts = {own.__name__: own for own in (la_corte, metropolitan, platforms, avis)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=[*parts])
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    for part in options.only:
        for what, figure in parts[part](options):
            print(f"| {what} | {figure} |", flush=True)
