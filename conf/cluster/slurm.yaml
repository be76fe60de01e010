defaults:
  - jobqueue
  - _self_

kind: slurm
_target_: dask_jobqueue.SLURMCluster
