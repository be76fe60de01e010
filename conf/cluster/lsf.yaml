defaults:
  - jobqueue
  - _self_

kind: lsf
_target_: dask_jobqueue.LSFCluster
