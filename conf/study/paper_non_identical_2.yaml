description: "The paper's counterexample 2 of 2: greedy is not optimal for unlike channels"
grid:
  p: 0.6333
  r: 0.1296
  N: 2
  delay: 0
  policy: [optimal, greedy]
  horizon: 2
start: [0.5864, 0.5861]
offsets: {r: [0.2656, 0]} # user 0 has r = 0.3952
