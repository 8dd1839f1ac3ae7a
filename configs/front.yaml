# Several objectives: the front of rate against fidelity, for two users of a switch.

simulator: {kind: switch, server_km: 5, users_km: [10, 40]}

parameters:
  alpha: {low: 0.001, high: 0.3}

objectives:                     # or `objectives: users`, for the front of the users' utilities
  - {maximize: min(rate_hz)}
  - {maximize: min(fidelity), reference: 0.75}    # nothing worse than this is of interest
budget: {runs: 1000}
