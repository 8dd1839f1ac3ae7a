# The paper's figure 8: four methods on the tree of 100 nodes.
# Run it with:  qnetopt compare tree100.yaml

simulator:
  kind: continuous
  topology: tree100
  users: leaves
  measure: last_slot

parameters:
  q_swap: {low: 0, high: 1}

optimizer: {kind: surrogate, batch: 10, exploitation: 4}
budget: {runs: 22600}           # 112 cycles, which took the paper 10 hours
runs_per_point: 20
final_runs: 1000

compare:
  optimizers: [surrogate, ax, annealing, random]
  time_limits: {ax: 60s}
