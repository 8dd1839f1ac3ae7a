"""How near `scan` comes to the edges of bowls of known shape."""

import dataclasses
import tempfile
import zlib
from pathlib import Path

import numpy as np

import qnetopt
from benchmarks.quality import table
from qnetopt.execution.pools import Workers
from qnetopt.plugin import Runs, Simulator
from qnetopt.study.scan.command import scan
from qnetopt.study.status import unwatched

CENTRE, WIDTHS = (
    np.array([0.3, 0.5, 0.62]),
    np.array([0.01, 0.05, 0.2]),
)  # the loss of 0.1 is reached at these
SHAPES = {
    "parabola": lambda z: z**2,
    "V": np.abs,
    "quartic": lambda z: z**4,
    "bell": lambda z: 3 * (1 - (2 / 3) ** z**2),
    "cliffs": lambda z: 20.0 * (np.abs(z) > 1),
}


def scanned(shape, noise, seed, runs, folder):
    """Of the true peak. Equal seeds share no noise, which is the hardest case."""

    class Bowl(Simulator):
        def simulate(self, point, seeds):
            value = 10 - 0.1 * SHAPES[shape]((np.array(point["x"]) - CENTRE) / WIDTHS).sum()
            salt = zlib.crc32(repr(point).encode())
            luck = [[np.random.default_rng([own, salt]).normal()] for own in seeds.tolist()]
            return Runs(["user"], value + noise * np.array(luck))

    keys = {"optimizer": "random", "budget": {"runs": 2}, "runs_per_point": 2, "final_runs": 5, "seed": seed}
    experiment = qnetopt.load(
        print, parameters={"x": {"low": 0, "high": 1, "size": 3}}, start_from={"x": CENTRE}, **keys
    )
    experiment = dataclasses.replace(experiment, simulator=Bowl())
    qnetopt.run(experiment, out=folder, jobs=1, progress=False)
    return scan(folder, experiment, 0.1, None, runs, Workers(1), unwatched)


def misses(result):
    """Per edge: its error in half-widths, or NaN if it is unknown; and whether its interval holds it."""
    found = []
    for own, centre, width in zip(result["parameters"].values(), CENTRE, WIDTHS, strict=True):
        for at, edge, truth in zip(
            own["tolerance"], own["edges"], (centre - width, centre + width), strict=True
        ):
            low, high = edge["interval"]
            found.append(
                [np.nan if at is None else abs(at - truth) / width, low - 1e-9 <= truth <= high + 1e-9]
            )
    return found


if __name__ == "__main__":
    rows = []
    for noise, runs in [(0, None), (0.02, None), (0.1, 3000), (1, 3000)]:
        for shape in SHAPES:
            found = []
            for seed in range(101, 106):
                with tempfile.TemporaryDirectory() as folder:
                    found += misses(result := scanned(shape, noise, seed, runs, Path(folder)))
            errors, held = np.transpose(found)
            shares = [errors <= 0.15, np.isnan(errors), held]
            rows.append([noise, result["runs"], shape, *(f"{own.mean():.0%}" for own in shares)])
    table(["noise", "runs", "shape", "edges within 15%", "called unknown", "in their interval"], rows)
