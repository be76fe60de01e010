defaults:
  - jobqueue
  - _self_

kind: htcondor
_target_: dask_jobqueue.HTCondorCluster
