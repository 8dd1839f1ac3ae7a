# Continuous distribution on a line of three users, with node 0 in the middle (the paper's section 2.3).

simulator:
  kind: continuous
  topology: {edges: [[0, 1], [0, 2]]}

parameters:
  q_swap: {low: 0, high: 1, groups: [[0], [1, 2]]}    # the two ends are alike

optimizer: auto
budget: {runs: 4000}
runs_per_point: 20
final_runs: 1000
seed: 1
