# The paper's figure 10: two users at 2 km, as the server moves away.
# Run it with:  qnetopt sweep two_users.yaml --vary simulator.server_km=2,25,50,75,100

simulator:
  kind: switch
  server_km: 2
  users_km: [2, 2]

parameters:
  alpha: {low: 0.001, high: 0.1, groups: [[0], [1, 2]]}

optimizer: {kind: surrogate, batch: 10, exploitation: 4}
budget: {cycles: 100}
runs_per_point: 100
final_runs: 1000
