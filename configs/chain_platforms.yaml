# One repeater of a platform of van Loock et al. 2020, with the cut-off that gives the most key.
# Against distance:  qnetopt sweep chain_platforms.yaml --vary distance_km=50,100,200,300,400
# Another platform:  add --set simulator.hardware=nv_future. `qnetopt list` shows them all.

simulator: {kind: chain, hardware: rubidium_now, links: 2, distance_km: 200}

parameters:
  cutoff_s: {low: 0.0001, high: 100, log: true, size: 1}    # less than a slot lets no pair wait

budget: {runs: 1000}
optimizer: {kind: auto, cycle_runs: 250}    # runs this quick cost less than a cycle's models
