simulator: {kind: continuous, topology: {chain: 31}, users: [0, 15], slots: 20, warmup: 5}
parameters: {q_swap: {low: 0, high: 1}}
optimizer: {kind: auto, cycle_runs: 8}
budget: {runs: 32}
final_runs: 3
