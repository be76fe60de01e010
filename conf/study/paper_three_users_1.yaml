description: "The paper's counterexample 1 of 2: greedy is not optimal for three users"
grid:
  p: 0.9308
  r: 0.1797
  N: 3
  delay: 1
  policy: [optimal, greedy]
  horizon: 4
start: [0.5216, 0.513, 0.3305]
