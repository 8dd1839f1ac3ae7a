"""Speed and memory, as docs/methods/benchmarks.md gives them. It needs Linux and two idle cores."""

import argparse
import sys
from pathlib import Path

import numpy as np

from benchmarks import kernels, product
from benchmarks.timing import POINTS, load

BENCHMARKS = {benchmark.__name__: benchmark for benchmark in kernels.BENCHMARKS + product.BENCHMARKS}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=BENCHMARKS, default=BENCHMARKS)
    parser.add_argument(
        "--cd-protocols", metavar="PATH", help="your copy of AlvaroGI/optimizing-cd-protocols"
    )
    parser.add_argument(
        "--sequence", metavar="PYTHON", nargs="?", const=sys.executable, help="a Python with SeQUeNCe"
    )
    parser.add_argument(
        "--release", metavar="PATH", type=lambda own: Path(own).absolute(), help="a clone of release 1.0.0"
    )
    options = parser.parse_args()
    for name, point in POINTS.items():  # compile first
        load(name).simulator.simulate(point, np.arange(1))
    for name in options.only:
        for what, figure in BENCHMARKS[name](options):
            print(f"| {what} | {figure} |", flush=True)


if __name__ == "__main__":
    main()
