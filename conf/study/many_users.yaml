description: What greedy loses in the long run with many users and long delays, and what whittle_delay recovers
grid:
  p: [0.8, 0.9, 0.95]
  r: [0.01, 0.02, 0.05, 0.1, 0.2]
  N: [4, 10, 20, 50]
  delay: {"1": 1, "2": 2, "4": 4, "6": 6}
  policy: [optimal, whittle_delay, greedy, genie]
  horizon: inf
tolerance: 5e-4
max_states: 2000000
