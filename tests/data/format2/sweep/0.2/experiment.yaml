name: chain
simulator: {kind: chain, links: 3, p_gen: 0.2, link_werner: 0.98, coherence_slots: 400.0, p_swap: 0.5, protocol: nested,
  distill: 0, pairs: 100, modes: 1, attenuation_db_per_km: 0.2, most_draws: 100000}
parameters:
  swap_order: {type: permutation}
  cutoff: {low: 5.0, high: 200.0, log: true}
optimizer: {kind: auto}
constraints: []
direction: maximize
budget: {runs: 10}
runs_per_point: 20
final_runs: 6
front_points: 20
seed: 1
labels: {}
versions: {qnetopt: 1.1.0, python: 3.11.7, numpy: 2.4.6, scipy: 1.17.1, numba: 0.68.1, scikit-learn: 1.9.1, cmaes: 0.13.1,
  ax-platform: 1.3.1}
