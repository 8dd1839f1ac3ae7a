"""Figure 10: two users beside the analytical model of Vardoyan and Wehner (2023)."""

import numpy as np

import qnetopt
from qnetopt.report.figures.drawing import BLUE, RED, canvas
from reproduce.places import CONFIGS, RUNS, save

SERVER_KM = [2, 12, 25, 37, 50, 62, 75, 87, 100]


def analytical(server_km):
    """The best of 2·ln(R·D(F)), where each user's link yields R and the server's 2R."""
    server = np.linspace(1e-4, 0.15, 100_000)
    rate_hz = 10 ** (-0.01 * server_km) * server / 0.001
    user = rate_hz * 0.001 / (2 * 10 ** (-0.01 * 2))
    fidelity = (3 * (1 - 4 * server / 3) * (1 - 4 * user / 3) + 1) / 4
    worth = 1 + fidelity * np.log2(fidelity) + (1 - fidelity) * np.log2((1 - fidelity) / 3)
    best = np.argmax(rate_hz * worth)
    found = {"alpha_server": server, "alpha_user": user, "rate_hz": rate_hz, "fidelity": fidelity}
    return {"objective": 2 * np.log((rate_hz * worth)[best])} | {key: own[best] for key, own in found.items()}


def gap_without_limits(server_km):
    """At the analytical point, with buffers that never fill and a run 400 times as long."""
    exact = analytical(server_km)
    at = {"alpha": [exact["alpha_server"], *[exact["alpha_user"]] * 2], "server_km": server_km}
    found = qnetopt.evaluate(
        CONFIGS / "two_users.yaml", at | {"buffer": 10**5, "duration_s": 2000}, runs=20, progress=False
    )
    return {
        "gap_without_limits": exact["objective"] - found["objective"]["mean"],
        "its_sem": found["objective"]["sem"],
    }


def figure10(repeats):
    swept, rows = (
        qnetopt.sweep(CONFIGS / "two_users.yaml", "simulator.server_km", SERVER_KM, out=RUNS / "two_users"),
        [],
    )
    for search in swept["searches"]:
        best, exact = search["best"], analytical(search["value"])
        row = {
            "server_km": search["value"],
            "objective": best["objective"]["mean"],
            "sem": best["objective"]["sem"],
        }
        row |= dict(zip(("alpha_server", "alpha_user"), best["parameters"]["alpha"], strict=False))
        row |= {metric: best["metrics"][f"{metric}.user1"]["mean"] for metric in ("rate_hz", "fidelity")}
        row |= {"analytical": exact["objective"], "gap": exact["objective"] - row["objective"]}
        rows.append(row | gap_without_limits(search["value"]))
    figure, grid = canvas(4.8, columns=2, rows=2, sharex=True, width=7)
    km = np.linspace(2, 100, 50)
    curves = [analytical(length) for length in km]
    panels = [["objective"], ["alpha_server", "alpha_user"], ["rate_hz"], ["fidelity"]]
    for axes, keys in zip(grid.flat, panels, strict=True):
        for key, shade in zip(keys, (BLUE, RED), strict=False):
            who = f"{key[6:]}: " if len(keys) > 1 else ""
            axes.plot(km, [curve[key] for curve in curves], color=shade, label=f"{who}analytical")
            axes.plot(SERVER_KM, [row[key] for row in rows], "^", color=shade, ms=5, label=f"{who}found")
        axes.set_ylabel(keys[0].partition("_server")[0])
    grid[0, 0].legend()
    grid[0, 1].legend(fontsize=7, loc="center right")
    figure.supxlabel("the server's distance (km)", fontsize=9)
    save("figure10", rows, figure)
