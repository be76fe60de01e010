description: What whittle_delay loses when it believes a wrong p, r or delay.
grid:
  p: 0.9
  r: 0.05
  N: 16
  delay: 4
  horizon: inf
  policy:
    - whittle_delay
    - whittle_learning
    - greedy
    - {label: p_0.8, name: whittle_delay, assumed: {p: 0.8}}
    - {label: p_0.99, name: whittle_delay, assumed: {p: 0.99}}
    - {label: r_0.01, name: whittle_delay, assumed: {r: 0.01}}
    - {label: r_0.2, name: whittle_delay, assumed: {r: 0.2}}
    - {label: fast, name: whittle_delay, assumed: {p: 0.6, r: 0.2}}
    - {label: slow, name: whittle_delay, assumed: {p: 0.99, r: 0.005}}
    - {label: delay_0, name: whittle_delay, assumed: {delay: 0}}
    - {label: delay_2, name: whittle_delay, assumed: {delay: 2}}
    - {label: delay_8, name: whittle_delay, assumed: {delay: 8}}
tolerance: 0.0005
