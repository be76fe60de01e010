# arqcube run workflows/custom_policy/study.yaml
name: custom_policy
grid:
  p: [0.8, 0.95]
  r: [0.02, 0.2]
  N: 4
  delay: {late: 2}
  policy:
    - optimal
    - greedy
    - {label: patient, _target_: my_policies.patient}
    - {label: very_patient, _target_: my_policies.patient, penalty: 0.3}
  horizon: 7
