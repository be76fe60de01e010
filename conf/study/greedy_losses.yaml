description: Where greedy loses most to the optimum over a few slots, and how much of that greedy_spread recovers
grid:
  p: [0.02, {start: 0.05, stop: 0.95, step: 0.05}, 0.98]
  r: [0.02, {start: 0.05, stop: 0.95, step: 0.05}, 0.98]
  N: [3, 4, 6]
  delay: {"0": 0, "1": 1, "2": 2, "3": 3, "0..2": {uniform: [0, 2]}}
  policy: [optimal, greedy, greedy_spread, genie]
  horizon: [6, 9, 12]
