defaults:
  - jobqueue
  - _self_

kind: oar
_target_: dask_jobqueue.OARCluster
