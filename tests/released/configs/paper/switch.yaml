# The paper's figure 3: four methods on the switch with five users.
# Run it with:  qnetopt compare switch.yaml

simulator:
  kind: switch
  server_km: 5
  users_km: [10, 20, 30, 40, 50]

parameters:
  alpha: {low: 0.001, high: 0.1}

optimizer: {kind: surrogate, batch: 10, exploitation: 4}
budget: {runs: 5400}            # what the paper's search made in its 30 minutes
runs_per_point: 20
final_runs: 1000

compare:
  optimizers: [surrogate, ax, annealing, random]
  time_limits: {ax: 60s}
