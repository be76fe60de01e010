defaults:
  - jobqueue
  - _self_

kind: sge
_target_: dask_jobqueue.SGECluster
status_command: qstat -j
