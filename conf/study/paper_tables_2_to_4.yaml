description: "The paper's Tables 2 to 4, from the steady state, with the optimum added"
grid:
  delay:
    short_a: [0, 1]
    short_b: [1/3, 2/3]
    short_c: [1/2, 1/2]
    short_d: [2/3, 1/3]
    long_a: [0, 0, 1]
    long_b: [1/6, 1/3, 1/2]
    long_c: [1/3, 1/3, 1/3]
    long_d: [1/2, 1/3, 1/6]
  policy: [genie, optimal, greedy]
  horizon: 10
cases:
  - {N: 10, p: 0.5848, r: 0.3509, delay: [short_a, short_b, short_c, short_d]}
  - {N: 10, p: 0.6392, r: 0.2328, delay: [short_a, short_b, short_c, short_d]}
  - {N: 20, p: 0.9148, r: 0.4309, delay: [short_a, short_b, short_c, short_d]}
  - {N: 20, p: 0.3079, r: 0.2517, delay: [short_a, short_b, short_c, short_d]}
  - {N: 10, p: 0.2148, r: 0.11, delay: [long_a, long_b, long_c, long_d]}
  - {N: 10, p: 0.6863, r: 0.4136, delay: [long_a, long_b, long_c, long_d]}
  - {N: 20, p: 0.8822, r: 0.2816, delay: [long_a, long_b, long_c, long_d]}
  - {N: 20, p: 0.712, r: 0.5713, delay: [long_a, long_b, long_c, long_d]}
  - {N: 20, p: 0.6, r: 0.4, delay: [long_a, long_b, long_c, long_d]}
  - {N: 20, p: 0.9, r: 0.1, delay: [long_a, long_b, long_c, long_d]}
method: exact
