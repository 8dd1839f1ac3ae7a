# Single click or double click, and with which settings? Parameters that apply only sometimes.

simulator:
  kind: python
  function: protocols.py:simulate
  settings: {length_km: 50, efficiency: 0.4, phase_error: 0.07, gate_error: 0.005, coherence_slots: 3000, pairs: 100}

parameters:
  scheme: {choices: [single_click, double_click]}
  alpha: {low: 0.005, high: 0.3, log: true, when: scheme == single_click}
  window: {low: 0.5, high: 5, when: scheme == double_click}
  rounds: {low: 0, high: 2, type: int, hard: low}
  cutoff: {low: 200, high: 5000, log: true, hard: high, when: rounds > 0}

objective: 1000 * (1 - 2*h2(error)) / slots
budget: {runs: 300}
final_runs: 300
labels: {objective: secret bits in 1000 slots}
