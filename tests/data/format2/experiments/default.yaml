simulator: {kind: python, function: "sim.py:simulate"}
parameters: {x: {low: 0, high: 1}, y: {low: 0, high: 1}}
budget: {runs: 30}
final_runs: 6
