# As chain_distillation, on La Corte's chain of ten links. The best key that their search found is 4.529e-5 a slot.

simulator: {kind: chain, links: 10, p_gen: 0.0026, link_werner: 0.958, coherence_slots: 7200000, p_swap: 0.85, pairs: 20}

parameters:
  swap_order: {type: permutation}
  distill: {low: 0, high: 2, hard: both}          # one per link; they allow two rounds at a place
  distill_after: {low: 0, high: 2, hard: both}    # one per repeater

budget: {runs: 5000}
optimizer: {kind: auto, cycle_runs: 250}    # runs this quick cost less than a cycle's models
final_runs: 2000
