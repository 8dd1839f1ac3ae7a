name: protocols
simulator: {kind: chain, links: 3, p_swap: 1.0, protocol: nested, distill: 0, pairs: 10, distance_km: 90.0, alpha: 0.02,
  modes: 1, attenuation_db_per_km: 0.2, coherence_s: 1.0, most_draws: 100000}
parameters:
  protocol:
    choices: [nested, swap_asap]
  distill: {low: 0.0, high: 2.0, size: 1}
optimizer: {kind: random}
objective: 1 / wait_slots
constraints: []
direction: maximize
budget: {runs: 40}
runs_per_point: 5
final_runs: 5
front_points: 20
seed: 1
labels: {}
versions: {qnetopt: 1.1.0, python: 3.11.7, numpy: 2.4.6, scipy: 1.17.1, numba: 0.68.1, scikit-learn: 1.9.1, cmaes: 0.13.1,
  ax-platform: 1.3.1, sequence: 0.8.4}
