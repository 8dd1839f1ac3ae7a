# An entanglement switch shares one server among five users (the paper's section 2.1).
# Run it with:  qnetopt run switch5.yaml

simulator:
  kind: switch                      # `qnetopt list switch` shows every setting
  server_km: 5
  users_km: [10, 20, 30, 40, 50]

# What to tune. A higher alpha makes pairs more often, but worse ones.
parameters:
  alpha: {low: 0.001, high: 0.1}    # six values: the server's link, then each user's

optimizer: auto                     # or surrogate, the paper's own search
budget: {cycles: 100}               # or {runs: 5000}, or {time: 30s}
runs_per_point: 20                  # the paper's n; a cycle is worth 10 points of that many runs
final_runs: 1000                    # fresh runs of the winner, for the reported figure and its error
seed: 1
