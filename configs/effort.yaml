# Cheap runs with few shots guide a few expensive ones. The question is asked at the full effort.

simulator: {kind: python, function: "effort.py:simulate"}

parameters:
  alpha: {low: 0.005, high: 0.2}
  window: {low: 0.3, high: 8}       # the detection window, in lifetimes

objective: 1000 * pairs / shots * (1 - 2*h2(errors / pairs))
effort: {setting: shots, low: 20000, high: 2000000}
budget: {runs: 15}                  # at full effort
final_runs: 10
labels: {objective: secret bits in 1000 shots}
