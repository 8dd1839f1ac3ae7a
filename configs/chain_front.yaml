# The front of rate against fidelity, for one repeater.

simulator: {kind: chain, links: 2, distance_km: 100, coherence_s: 0.05, p_swap: 0.5}

parameters:
  alpha: {low: 0.01, high: 0.2, log: true, size: 1}
  cutoff: {low: 1, high: 200, log: true, size: 1}

objectives:
  - {maximize: 1 / wait_s}
  - {maximize: fidelity, reference: 0.7}
budget: {runs: 5000}
final_runs: 4000
