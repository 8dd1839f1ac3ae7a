# An objective of your own: the key rate of the worst-served user of a switch, from the means of its outputs.

simulator: {kind: switch, server_km: 5, users_km: [10, 40], coherence_s: 2}

parameters:
  alpha: {low: 0.001, high: 0.2}

# Not clipped at zero, so that the search can climb out of a region with no key.
objective: min(rate_hz * (1 - 2*h2(2*(1 - fidelity)/3)))
budget: {runs: 2000}
