description: What late feedback costs in latency, and what whittle_queue wins back.
grid:
  p: 0.9
  r: 0.05
  N: 16
  K: 2
  delay: {d0: 0, d2: 2, d4: 4, d8: 8}
  arrival: [0.02, 0.03, 0.04, 0.05]
  policy: [max_weight, whittle_queue]
  horizon: inf
max_slots: 100000000
