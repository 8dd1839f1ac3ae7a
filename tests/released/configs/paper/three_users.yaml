# The paper's figure 12: the dominating set of three users on a line.
# Run it, then give its folder to qnetopt pareto. For the map, add --set optimizer=grid.

simulator:
  kind: continuous
  topology: three_users
  measure: last_slot

parameters:
  q_swap: {low: 0, high: 1, groups: [[0], [1, 2]]}

optimizer: {kind: surrogate, batch: 10, exploitation: 4}
budget: {cycles: 100}
runs_per_point: 1000
final_runs: 1000
