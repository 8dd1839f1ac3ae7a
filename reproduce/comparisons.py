"""Figures 3, 5 and 8, and tables 3 to 5: the four methods and `auto` on the three networks."""

import functools

import numpy as np

import qnetopt
from qnetopt.report.figures.comparisons import objectives
from qnetopt.report.figures.drawing import canvas, colour
from qnetopt.report.text.wording import Wording
from reproduce.places import CONFIGS, RUNS, save

# The paper's table 4; for the tree, after 10 hours.
PAPERS_MEANS = {
    "switch": {"surrogate": 11.1, "ax": 11.3, "annealing": 10.3, "random": 10.0},
    "metro": {"surrogate": 34.7, "ax": 28.8, "annealing": 24.0, "random": 18.2},
    "tree100": {"surrogate": 80.1, "ax": 65.8, "annealing": 66.8, "random": 65.1},
}


# Ax takes minutes a search. It gets these points, at least one per cycle of the paper's search, and repeats.
AX = {"switch": (54, 10), "metro": (35, 2), "tree100": (113, 2)}
ORDER = ["surrogate", "ax", "annealing", "random", "auto"]


@functools.cache
def compared(network, repeats):
    source, (points, most) = qnetopt.load(CONFIGS / f"{network}.yaml"), AX[network]
    quick = qnetopt.compare(
        source, [own for own in ORDER if own != "ax"], repeats=repeats, out=RUNS / network
    )
    keys = {"budget": {"runs": points * source.file.runs_per_point}, "points": {}, "compare.time_limits": {}}
    slow = qnetopt.compare(source, ["ax"], repeats=min(repeats, most), out=RUNS / f"{network}_ax", **keys)
    found = quick["optimizers"] | slow["optimizers"]
    return quick | {"optimizers": {name: found[name] for name in ORDER}}


def winners(network, repeats):
    """Per method, the best of its repeats, as the paper shows it."""
    return {name: own["best"] for name, own in compared(network, repeats)["optimizers"].items()}


def about(network, repeats, name):
    own = compared(network, repeats)["optimizers"][name]
    return {"method": name, "repeats": len(own["objectives"]), "runs": own["search"]["runs"]}


def legend(network, repeats, name):
    return {"ax": f"Ax, {AX[network][0]} points", "auto": "auto (not the paper's)"}.get(name, name)


def figure3(repeats):
    (figure, grid), rows = canvas(4.6, columns=2, rows=2, width=7), []
    for i, (name, best) in enumerate(winners("switch", repeats).items()):
        users, shift = list(best["utilities"]), 0.12 * (i - 2)
        panels = {
            metric: [best["metrics"][f"{metric}.{user}"] for user in users]
            for metric in ("rate_hz", "fidelity")
        }
        panels |= {"utility": list(best["utilities"].values()), "objective": [best["objective"]]}
        for axes, (title, values) in zip(grid.flat, panels.items(), strict=True):
            means, sems = ([own[key] for own in values] for key in ("mean", "sem"))
            names = users if len(values) > 1 else ["all users"]
            label = legend("switch", repeats, name) if title == "utility" else None
            axes.errorbar(
                np.arange(len(means)) + shift, means, sems, fmt="o", ms=4, color=colour(i), label=label
            )
            axes.set(
                ylabel=title.replace("_hz", " (Hz)"),
                xticks=range(len(names)),
                xticklabels=names,
                xlim=(-0.5, len(names) - 0.5),
            )
            rows += [
                about("switch", repeats, name) | {"of": user, "quantity": title, "mean": mean, "sem": sem}
                for user, mean, sem in zip(names, means, sems, strict=True)
            ]
    figure.legend(loc="outside upper center", ncols=5)
    save("figure3", rows, figure)


def allocations(repeats):
    """Completed requests are before the penalty."""
    for name, best in winners("metro", repeats).items():
        completed = {
            "completed": best["objective"]["mean"] + best["penalty"],
            "sem": best["objective"]["sem"],
        }
        yield about("metro", repeats, name) | completed, best["parameters"]["memories"]
    for name, own in compared("metro", repeats)["points"].items():
        memories = own["parameters"]["memories"]
        found = qnetopt.evaluate(CONFIGS / "metro.yaml", {"memories": memories}, progress=False)
        yield (
            {
                "method": name,
                "completed": found["objective"]["mean"] + found["penalty"],
                "sem": found["objective"]["sem"],
            },
            memories,
        )


def figure5(repeats):
    (figure, axes), rows = canvas(3.8, width=7), []
    axes.axvline(450, color="#BBBBBB", lw=1, ls="--")
    methods = ORDER
    for i, (row, memories) in enumerate(allocations(repeats)):
        name = row["method"]
        rows.append(row | {"memories": sum(memories)})
        shade = methods.index(kind) if (kind := name.removeprefix("paper_")) in methods else i
        label = legend("metro", repeats, name) if name in methods else name.replace("paper_", "the paper's ")
        face = "white" if name != kind else None
        axes.errorbar(
            sum(memories),
            row["completed"],
            row["sem"],
            fmt="o" if kind in methods else "s",
            color=colour(shade),
            mfc=face,
            label=label,
        )
    axes.set(xlabel="memories allocated", ylabel="completed requests")
    figure.legend(loc="outside right center")
    save("figure5", rows, figure)


def table3(repeats):
    nodes = winners("metro", repeats)["surrogate"]["labels"]["memories"]
    save(
        "table3",
        [row | dict(zip(nodes, own, strict=True)) | {"total": sum(own)} for row, own in allocations(repeats)],
    )


def figure8(repeats):
    result = compared("tree100", repeats)
    labelled = {legend("tree100", repeats, name): own for name, own in result["optimizers"].items()}
    figure = objectives(result | {"optimizers": labelled}, Wording()).figure
    figure.axes[0].set_xlabel("virtual neighbours")
    keys = ("mean", "sem", "std")
    rows = [
        about("tree100", repeats, name) | {key: own[key] for key in keys}
        for name, own in result["optimizers"].items()
    ]
    save("figure8", rows, figure)


def table4(repeats):
    rows = []
    for network, papers in PAPERS_MEANS.items():
        for name, own in compared(network, repeats)["optimizers"].items():
            ours = {key: own[key] for key in ("mean", "sem", "std")} | {
                "best": own["best"]["objective"]["mean"]
            }
            rows.append(
                {"network": network}
                | about(network, repeats, name)
                | ours
                | {"papers_mean": papers.get(name)}
            )
    save("table4", rows)


def table5(repeats):
    rows = []
    for network in PAPERS_MEANS:
        own = compared(network, repeats)["optimizers"]["surrogate"]
        shares = {
            f"{key[:-2]}_percent": 100 * seconds / sum(own["time"].values())
            for key, seconds in own["time"].items()
        }
        rows.append(
            {"network": network, "repeats": repeats}
            | {key: own["search"][key] for key in ("cycles", "seconds")}
            | shares
        )
    save("table5", rows)
