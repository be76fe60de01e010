description: "The paper's Table 1, from the steady state: greedy against the optimum"
grid:
  policy: [optimal, greedy]
  horizon: 7
cases:
  - {N: 3, p: 0.9172, r: 0.2858, delay: {row 1: [0.8822, 0.1178]}}
  - {N: 4, p: 0.9464, r: 0.1666, delay: {row 2: [0.5387, 0.4613]}}
  - {N: 3, p: 0.6619, r: 0.2389, delay: {row 3: [0.5908, 0.3959, 0.0132]}}
  - {N: 4, p: 0.9281, r: 0.2824, delay: {row 4: [0.6647, 0.1844, 0.151]}}
