description: A satellite beam of three classes with a latency budget, and 16 or 32 HARQ processes.
grid:
  p: 0.997
  r: 0.05
  delay: 26
  N: 80
  K: 2
  arrival: 0.015
  traffic: {burst: 20}
  deadline: 150
  expire: true
  attempts: 6
  window: [16, 32]
  mix:
    beam:
      fixed: {share: 6}
      mobile: {share: 3, p: 0.945, r: 0.32, delay: 30}
      gateway: {share: 1, p: 0.9975, r: 0.078, delay: 20, arrival: 0.04}
  policy: whittle_deadline
  horizon: inf
