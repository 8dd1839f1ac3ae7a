name: switch2
simulator:
  kind: switch
  server_km: 2.0
  users_km: [2.0, 2.0]
  buffer: 20
  attempt_s: 0.001
  attenuation_db_per_km: 0.2
  duration_s: 5.0
  utility: distillable
  engine: native
parameters:
  alpha:
    low: 0.001
    high: 0.1
    groups:
    - - "0"
    - - "1"
      - "2"
optimizer: {kind: random}
constraints: []
direction: maximize
budget: {runs: 40}
runs_per_point: 10
final_runs: 3
seed: 3269189123
versions: {qnetopt: 1.0.0, python: 3.11.7, numpy: 2.4.6, scipy: 1.17.1, numba: 0.68.1, scikit-learn: 1.9.1, cmaes: 0.13.1,
  ax-platform: 1.3.1, sequence: 0.8.4}
