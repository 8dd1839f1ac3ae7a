# The swap order and the rounds of distillation at every place, on a chain of La Corte et al. 2025.
# Their best key is 7.383e-5 a slot. Their coherence time of 1,400,000 slots is a pair's, so a memory's is twice that.

simulator: {kind: chain, links: 4, p_gen: 0.00092, link_werner: 0.952, coherence_slots: 2800000, p_swap: 0.85}

parameters:
  swap_order: {type: permutation}
  distill: {low: 0, high: 1, hard: both}          # one per link; they allow one round at a place
  distill_after: {low: 0, high: 1, hard: both}    # one per repeater

budget: {runs: 4000}
optimizer: {kind: auto, cycle_runs: 400}    # runs this quick cost less than a cycle's models
final_runs: 4000
