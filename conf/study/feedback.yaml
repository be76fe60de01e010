description: What each kind of feedback buys on Rayleigh fading, by the mean SNR.
grid:
  channel:
    walking: {rayleigh: {doppler: 2Hz, slot: 1ms, states: 8}}
  snr: [0dB, 5dB, 10dB, 15dB]
  N: 16
  K: 2
  delay: 4
  horizon: inf
cases:
  - {report_period: [20, inf], policy: [greedy, whittle_delay, genie]}
  - {report_period: 20, policy: {name: olla, step: [0, 0.1, 0.3]}}
  - {report_period: inf, policy: {name: olla, step: [0.3, 1]}}
  - {report_period: inf, policy: {name: olla_fair, step: [0.1, 0.3, 1]}}
tolerance: 0.05
max_slots: 10000000
