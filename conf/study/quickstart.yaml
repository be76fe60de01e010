description: Greedy against the optimum and the genie, for a few users and short delays
grid:
  p: {start: 0.6, stop: 0.95, step: 0.05}
  r: [0.05, 0.1, 0.2, 0.3, 0.4]
  N: [2, 3, 4]
  delay: {instant: 0, late: [0, 1], spread: [1/3, 1/3, 1/3]}
  policy: [optimal, greedy, greedy_spread, genie, random]
  horizon: [4, 7]
