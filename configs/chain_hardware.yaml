# The least improvement over today's hardware that gives 10 pairs a second at a fidelity of 0.85, over 200 km.
# For each number of repeaters:  qnetopt sweep chain_hardware.yaml --vary links=2,3,4,5,6 --warm

simulator: {kind: chain, links: 4, distance_km: 200}

parameters:                         # size: 1 gives every node or link the same value
  p_swap: {low: 0.5, high: 0.99}
  coherence_s: {low: 0.01, high: 3, log: true, size: 1}
  alpha: {low: 0.005, high: 0.1, log: true, size: 1}
  cutoff: {low: 20, high: 2000, log: true, size: 1}

# Improving a no-error probability from P0 to P costs ln(P0) / ln(P). Today: p_swap 0.5, and 0.01 s.
objective: ln(0.5) / ln(p_swap) + coherence_s / 0.01
direction: minimize
constraints: [1 / wait_s >= 10, fidelity >= 0.85]
budget: {runs: 20000}
labels: {objective: cost of the improvement}
