# Your own function on the real SeQUeNCe (extra `sequence`): is purifying a link worth it?

simulator:
  kind: python
  function: sequence_link.py:simulate
  # interpreter: ~/envs/sequence/bin/python    # if SeQUeNCe lives in another environment
  settings: {length_km: 40, duration_s: 0.05}

parameters:
  memories: {low: 2, high: 12, type: int}
  target_fidelity: {low: 0.85, high: 0.96}      # above 0.9, pairs must be purified

timeout: 5min
budget: {runs: 30}
runs_per_point: 3
final_runs: 10
