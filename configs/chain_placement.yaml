# Where to put the repeaters of a 200 km chain, whose first half has better hardware.

simulator:
  kind: chain
  modes: [20, 20, 2, 2]
  coherence_s: [1, 1, 1, 0.2, 0.2]
  alpha: 0.02
  p_swap: 0.8

parameters:
  lengths_km: {low: 10, high: 100}
constraints: [sum(lengths_km) == 200]

objective: (1 - 2*h2((1 - werner)/2)) / wait_s    # per second, as a slot lasts as long as the longest link
start_from: {lengths_km: 50}                      # even spacing, to measure the gain against
budget: {runs: 5000}
