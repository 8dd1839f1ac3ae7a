# Continuous distribution on the paper's tree of 100 nodes. Its 39 leaves are the users.
# The paper's search found 79 virtual neighbours.

simulator:
  kind: continuous
  topology: tree100
  users: leaves

parameters:
  q_swap: {low: 0, high: 1}     # each node's chance to swap in a slot

optimizer: auto
budget: {runs: 10000}
runs_per_point: 20
final_runs: 1000
seed: 1
