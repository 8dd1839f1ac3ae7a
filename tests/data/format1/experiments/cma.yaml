simulator: {kind: switch, server_km: 5, users_km: [10, 20], duration_s: 1}
parameters: {alpha: {low: 0.001, high: 0.1}}
final_runs: 3
optimizer: cma
runs_per_point: 1
budget: {cycles: 4}
