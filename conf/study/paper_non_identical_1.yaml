description: "The paper's counterexample 1 of 2: greedy is not optimal for unlike channels"
grid:
  p: 0.506
  r: 0.1054
  N: 2
  delay: 0
  policy: [optimal, greedy]
  horizon: 2
start: [0.2276, 0.2179]
offsets: {r: [0.0357, 0]} # user 0 has r = 0.1411
