description: What each kind of feedback buys on Rayleigh fading, by the mean SNR.
grid:
  channel:
    walking: {rayleigh: {doppler: 2Hz, slot: 1ms, states: 8}}
  snr: [0dB, 5dB, 10dB, 15dB]
  report_period: [20, inf]
  N: 16
  K: 2
  delay: 4
  policy:
    - {name: olla, step: [0.1, 0.3, 1]}
    - {name: olla_fair, step: [0.1, 0.3, 1]}
    - greedy
    - whittle_delay
    - genie
  horizon: inf
tolerance: 0.03
