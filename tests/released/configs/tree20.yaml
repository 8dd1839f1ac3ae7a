# Continuous distribution on the paper's tree of 20 nodes. Its 7 leaves are the users.

simulator:
  kind: continuous
  topology: tree20
  users: leaves

parameters:
  q_swap: {low: 0, high: 1}     # each node's chance to swap in a slot

optimizer: auto
budget: {runs: 10000}
runs_per_point: 20
final_runs: 1000
seed: 1
