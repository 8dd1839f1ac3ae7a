# The swap order and the rounds of distillation, for a repeater chain with unequal links and nodes.

simulator:
  kind: chain
  p_gen: [0.002588, 0.0009187, 0.0009082]
  link_werner: [0.9577, 0.9524, 0.9523]
  coherence_slots: [1080000, 950000, 720000, 560000]
  p_swap: 0.85
  pairs: 1000

parameters:
  swap_order: {type: permutation}
  distill: {low: 0, high: 3}        # one per link

budget: {runs: 1000}
optimizer: {kind: auto, cycle_runs: 125}    # runs this quick cost less than a cycle's models
