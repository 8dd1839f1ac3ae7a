simulator: {kind: python, function: "sim.py:simulate"}
parameters: {x: {low: 0, high: 1}, y: {low: 0, high: 1}, z: {low: 0, high: 1, size: 30}}
budget: {runs: 30}
final_runs: 6
objective: rate
constraints: [fidelity >= 0.8]
