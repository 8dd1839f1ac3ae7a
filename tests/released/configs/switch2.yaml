# The smallest switch: two users at 2 km (the paper's supplementary note 3.2).
# To see the effect of distance:  qnetopt sweep switch2.yaml --vary simulator.server_km=2,25,50,75,100

simulator:
  kind: switch
  server_km: 2
  users_km: [2, 2]

parameters:
  alpha:                    # a higher alpha makes pairs more often, but worse ones
    low: 0.001
    high: 0.1
    groups: [[0], [1, 2]]   # link 0 is the server's; the two users are alike, so they share one value

optimizer: auto
budget: {cycles: 30}
runs_per_point: 20
final_runs: 1000            # fresh runs of the winner, for the reported figure and its error
seed: 1
