import argparse

from qnetopt.report.figures.style import styled
from reproduce import comparisons, fronts, two_users
from reproduce.places import table_path

WITHOUT_METHODS = {"figure7": fronts.figure7, "figure10": two_users.figure10, "figure12": fronts.figure12}

parser = argparse.ArgumentParser(description="Write the paper's figures and tables to results/paper.")
parser.add_argument("targets", nargs="+", choices=[*comparisons.ROWS, *WITHOUT_METHODS])
parser.add_argument("--repeats", type=int, default=10, help="searches per method, where methods are compared")
parser.add_argument(
    "--methods",
    nargs="+",
    choices=comparisons.METHODS,
    metavar="NAME",
    help="search only these methods (of %(choices)s), and keep all other rows of the stored tables",
)
options = parser.parse_args()

methods = None
if options.methods:
    methods = [method for method in comparisons.METHODS if method in options.methods]  # each once
    for target in options.targets:
        if target in WITHOUT_METHODS:
            parser.error(f"{target} compares no methods. Make it without --methods.")
        if not table_path(target).is_file():
            parser.error(f"{table_path(target)} is missing. Restore it, or make {target} without --methods.")

with styled():
    for target in options.targets:
        if target in WITHOUT_METHODS:
            WITHOUT_METHODS[target](options.repeats)
        else:
            comparisons.make(target, options.repeats, methods)
