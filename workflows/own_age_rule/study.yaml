name: own_age_rule
grid:
  p: 0.8
  r: 0.05
  N: 12
  delay: 3
  objective: aoi
  horizon: inf
  policy:
    - round_robin
    - aoi_greedy
    - whittle_aoi
    - optimal # its aoi_lower is the proven bound
    - {_target_: rule.fresh, patience: [0, 0.25, 0.5, 1, 2]}
tolerance: 0.003
