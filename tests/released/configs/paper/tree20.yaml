# The paper's figure 7: the dominating set of the tree of 20 nodes.
# Run it, then give its folder to qnetopt pareto.

simulator:
  kind: continuous
  topology: tree20
  users: leaves
  measure: last_slot

parameters:
  q_swap: {low: 0, high: 1}

optimizer: {kind: surrogate, batch: 10, exploitation: 4}
budget: {cycles: 100}
runs_per_point: 100
final_runs: 1000
