"""Stands for a program in any language. Its last line of output is the result, as JSON."""

import argparse
import json
import random

parser = argparse.ArgumentParser()
parser.add_argument("--alpha", type=float, required=True)
parser.add_argument("--seed", type=int, required=True)
arguments = parser.parse_args()

print("Other lines go to simulator.log.")
rng = random.Random(arguments.seed)
pairs = sum(rng.random() < 0.6 * arguments.alpha for _ in range(5000))
print(json.dumps({"utilities": pairs * max(0.2 - arguments.alpha, 0), "metrics": {"pairs": pairs}}))
