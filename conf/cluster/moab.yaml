defaults:
  - jobqueue
  - _self_

kind: moab
_target_: dask_jobqueue.MoabCluster
