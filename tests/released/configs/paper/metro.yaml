# The paper's figure 5 and table 3: memories for Chicago's network, on a soft budget.
# Run it with:  qnetopt compare metro.yaml

simulator:
  kind: metro
  topology: chicago

parameters:
  memories: {low: 22, high: 105}

constraints: [{rule: "sum(memories) <= 450", penalty: 1}]    # the paper's equation 3

optimizer: {kind: surrogate, batch: 10, exploitation: 6}
budget: {runs: 1750}            # what the paper's search made in its 25 hours
runs_per_point: 5
final_runs: 1000

compare:
  optimizers: [surrogate, ax, annealing, random]
  time_limits: {ax: 60s}

# The allocations of the paper's table 3.
points:
  even: {memories: 50}
  wu: {memories: [25, 91, 67, 24, 67, 24, 103, 25, 24]}
  paper_surrogate: {memories: [24, 73, 65, 26, 60, 25, 89, 39, 25]}
  paper_ax: {memories: [26, 79, 47, 40, 54, 31, 67, 36, 30]}
  paper_annealing: {memories: [32, 88, 55, 31, 63, 43, 61, 29, 43]}
  paper_random: {memories: [24, 34, 46, 33, 86, 23, 75, 73, 51]}
