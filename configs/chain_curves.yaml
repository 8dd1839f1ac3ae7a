# The key against the distance for two ways of making links, each at its best settings.
#   qnetopt sweep chain_curves.yaml --vary link_model=single_click,double_click --vary distance_km=50:400:50 --out curves
#   qnetopt export curves --to paper

simulator:
  kind: chain
  links: 4
  distance_km: 200
  link_model: single_click
  efficiency: 0.2
  coherence_s: 5
  p_swap: 0.9
  most_draws: 3000                  # give up early on points that hardly deliver

parameters:                         # size: 1 gives all links or repeaters the same value
  alpha: {low: 0.002, high: 0.1, log: true, size: 1, when: link_model == single_click}
  cutoff_s: {low: 0.02, high: 2, log: true, size: 1}

references:                         # the most that a fibre without repeaters can give (Pirandola et al. 2017)
  no repeaters: -log2(1 - 10^(-attenuation_db_per_km * distance_km / 10))

budget: {runs: 1000}
optimizer: {kind: auto, cycle_runs: 200}    # runs this quick cost less than a cycle's models
