simulator: {kind: chain, links: 3, p_gen: 0.1, link_werner: 0.98, coherence_slots: 400, p_swap: 0.5}
parameters: {swap_order: {type: permutation}, cutoff: {low: 5, high: 200, log: true}}
budget: {runs: 30}
final_runs: 6
