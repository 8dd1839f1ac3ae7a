# Search on the compiled kernel, then confirm the winner on SeQUeNCe's full stack.
# It needs the extra: pip install '.[sequence]'. Each final run takes several minutes.

simulator:
  kind: metro
  topology: chicago

parameters:
  memories: {low: 22, high: 105}

constraints: ["sum(memories) <= 450"]

final_simulator:
  engine: sequence              # adds the metrics pairs, served and throughput_hz
  # interpreter: ~/envs/sequence/bin/python    # if SeQUeNCe lives in another environment

optimizer: auto
budget: {runs: 20000}
runs_per_point: 5
final_runs: 4
seed: 1
