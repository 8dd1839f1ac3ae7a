# The least improvement of colour centres that gives a pair a second at a fidelity of 0.87, over 100 km.

simulator: {kind: chain, hardware: colour_centre, links: 2, distance_km: 100, signalling: true}

parameters:                         # each begins at today's value; size: 1 gives all nodes or links the same
  efficiency: {low: 0.00051, high: 0.9, log: true, size: 1, hard: low}
  visibility: {low: 0.9, high: 0.999, size: 1, hard: low}
  gate_error: {low: 0.001, high: 0.06, log: true, size: 1, hard: high}
  t2_s: {low: 1, high: 100, log: true, size: 1, hard: low}
  cutoff_s: {low: 0.001, high: 1, log: true, size: 1}

# As in Avis et al. 2023, raising a chance of no error from P0 to P costs ln(P0) / ln(P).
objective: ln(0.00051) / ln(efficiency) + ln(0.9) / ln(visibility) + ln(0.94) / ln(1 - gate_error) + t2_s
direction: minimize
constraints: [1 / wait_s >= 1, fidelity >= 0.87]
budget: {runs: 10000}
labels: {objective: cost of the improvement}
