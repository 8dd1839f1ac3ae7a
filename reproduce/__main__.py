import argparse

from qnetopt.report.figures.style import styled
from reproduce import comparisons, fronts, two_users

MODULES = (comparisons, fronts, two_users)
TARGETS = {
    name: make
    for module in MODULES
    for name, make in vars(module).items()
    if name.startswith(("figure", "table"))
}

parser = argparse.ArgumentParser(description="Write the paper's figures and tables to results/paper.")
parser.add_argument("targets", nargs="+", choices=TARGETS)
parser.add_argument("--repeats", type=int, default=10, help="searches per method, where methods are compared")
options = parser.parse_args()
with styled():
    for target in options.targets:
        TARGETS[target](options.repeats)
