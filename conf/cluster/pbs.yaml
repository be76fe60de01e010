defaults:
  - jobqueue
  - _self_

kind: pbs
_target_: dask_jobqueue.PBSCluster
