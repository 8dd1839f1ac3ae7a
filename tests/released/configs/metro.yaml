# Share 450 quantum memories among the nine nodes of Chicago's network (the paper's section 2.2).

simulator:
  kind: metro
  topology: chicago             # or your own: {file: network.json}

parameters:
  memories: {low: 22, high: 105}    # a whole number per node

constraints: ["sum(memories) <= 450"]

# `qnetopt compare metro.yaml` sets these beside the optimizers.
points:
  even: {memories: 50}
  wu: {memories: [25, 91, 67, 24, 67, 24, 103, 25, 24]}    # Wu et al. 2021

optimizer: auto
budget: {runs: 20000}
runs_per_point: 5
final_runs: 1000
seed: 1
