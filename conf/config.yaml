defaults:
  - _self_
  - delay@grid.delay: instant
  - cluster: local
  - study: null

name: null
description: null
grid:
  policy: [optimal, greedy, genie]
cases: null
start: steady
offsets: null
method: auto
tolerance: null # null keeps the kernels' default, here and below
latency_tolerance: null
missed_tolerance: null
max_states: null
max_slots: null
seed: 0
per_user: false
