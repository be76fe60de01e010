description: A satellite beam of near and far terminals, with several served in each slot.
grid:
  p: 0.95
  r: 0.03
  delay: 8
  N: [16, 32, 64]
  K: [1, 2, 4]
  mix:
    leo:
      near: {share: 3}
      far: {share: 1, p: 0.9, r: 0.01, delay: 20}
  policy: [whittle_delay, whittle_fair, round_robin, genie]
  horizon: inf
tolerance: 0.003
