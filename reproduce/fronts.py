"""Figures 7 and 12: dominating sets. Each comes from one search, as in the paper."""

from collections import Counter

import numpy as np

import qnetopt
from qnetopt.report.figures.drawing import BLUE, RED, canvas
from reproduce.places import CONFIGS, RUNS, save


def dominating(name):
    found = qnetopt.pareto(qnetopt.run(CONFIGS / f"{name}.yaml", out=RUNS / name)["directory"])
    counts = {key: found[key] for key in ("dominating", "points")}
    return [{"node": node} | own | counts for node, own in enumerate(found["parameters"].values())]


def draw_spread(axes, rows, names):
    low, median, high = np.array(
        [[row[k] for row in rows] for k in ("percentile_2.5", "median", "percentile_97.5")]
    )
    axes.vlines(range(len(rows)), low, high, color=BLUE)
    axes.plot(median, "o", color=RED, ms=4)
    axes.set(xticks=range(len(rows)), xticklabels=names, xlim=(-0.6, len(rows) - 0.4), ylim=(-0.03, 1.03))
    axes.set_ylabel("q_swap: median and middle 95%")
    axes.set_title(f"{rows[0]['dominating']} of {rows[0]['points']} points dominate", fontsize=9)


def figure7(repeats):
    edges = qnetopt.load(CONFIGS / "tree20.yaml").simulator.graph.edges
    degree = Counter(node for edge in edges for node in edge)
    rows = sorted(
        (row | {"degree": degree[row["node"]]} for row in dominating("tree20")), key=lambda row: row["degree"]
    )
    figure, axes = canvas(3.2, width=7)
    draw_spread(axes, rows, [f"{row['node']}\n({row['degree']})" for row in rows])
    axes.set_xlabel("node (degree)")
    save("figure7", rows, figure)


def figure12(repeats):
    rows = dominating("three_users")
    grid = qnetopt.run(CONFIGS / "three_users.yaml", optimizer="grid", out=RUNS / "three_users_grid")
    points = np.loadtxt(f"{grid['directory']}/points.csv", delimiter=",", skiprows=1, usecols=(1, 2, 6))
    middle, ends, objective = points[np.lexsort(points.T[:2])].T.reshape(3, 11, 11)
    figure, (left, right) = canvas(3.2, columns=2, width=7, width_ratios=(3, 2))
    figure.colorbar(left.pcolormesh(middle, ends, objective), label="virtual neighbours")
    left.set(xlabel="q_swap of node 0", ylabel="q_swap of nodes 1 and 2")
    draw_spread(right, rows[:2], ["node 0", "nodes 1 and 2"])
    save("figure12", rows, figure)
