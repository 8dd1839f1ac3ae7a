# Cut-offs for a repeater chain of 8 links, one per level, for the highest secret key rate.

simulator: {kind: chain, links: 8, p_gen: 0.1, link_werner: 0.99, coherence_slots: 1200, p_swap: 0.5}

parameters:
  cutoff: {low: 5, high: 500, log: true, groups: [[1, 3, 5, 7], [2, 6], [4]]}    # by repeater

start_from: {cutoff: 500}           # this gives no key
budget: {runs: 2400}
optimizer: {kind: auto, cycle_runs: 300}    # runs this quick cost less than a cycle's models
