"""Searches whose results are kept in a file, so that a benchmark can be stopped and continued."""

import argparse
import json
import time
from pathlib import Path

from joblib import Parallel, delayed


def options_for(description, suites):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--suites", nargs="*", default=list(suites), choices=list(suites))
    parser.add_argument("--optimizers", nargs="*", metavar="NAME", help="make only their searches")
    parser.add_argument(
        "--again", nargs="*", default=[], metavar="NAME", help="measure a changed optimizer afresh"
    )
    parser.add_argument("--jobs", type=int, default=-1)
    return parser.parse_args()


def load(name):
    path = Path("results/benchmarks", f"{name}.jsonl")
    return {
        tuple(row["case"]): row
        for row in map(json.loads, path.read_text().splitlines() if path.exists() else [])
    }


def _timed(measure, case):
    began = time.process_time()
    return {"case": case} | measure(*case) | {"seconds": time.process_time() - began}


def completed(name, cases, measure, options):
    """The rows by case. A case names its optimizer, and ends with its seed. The first seeds come first."""
    kept, wanted = load(name), options.optimizers
    waiting = [
        case
        for case in cases
        if (case not in kept or set(case) & set(options.again))
        and (wanted is None or set(case) & set(wanted))
    ]
    tasks = (delayed(_timed)(measure, case) for case in sorted(waiting, key=lambda case: case[-1]))
    (folder := Path("results/benchmarks")).mkdir(parents=True, exist_ok=True)
    for row in Parallel(options.jobs, return_as="generator_unordered", batch_size=1)(tasks):
        with (folder / f"{name}.jsonl").open("a") as file:
            print(json.dumps(row), file=file)
    return load(name)
