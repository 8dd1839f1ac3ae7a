simulator: {kind: python, function: "sim.py:simulate", settings: {shift: 2}}
parameters: {x: {low: 0, high: 1}, n: {low: 1, high: 9, type: int, log: true}, kind: {choices: [a, b]}}
constraints: ["x + n <= 9", {rule: "x >= 0.2", penalty: 3}]
direction: minimize
timeout: 60s
budget: {runs: 48}
final_runs: 3
