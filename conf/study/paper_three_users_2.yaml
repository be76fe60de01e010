description: "The paper's counterexample 2 of 2: greedy is not optimal for three users"
grid:
  p: 0.8875
  r: 0.0186
  N: 3
  delay: 1
  policy: [optimal, greedy]
  horizon: 4
start: [0.3416, 0.331, 0.2648]
