defaults:
  - jobqueue
  - _self_

kind: sge
_target_: dask_jobqueue.SGECluster
parallel_environment: smp # for jobs of several cores; `qconf -spl` lists them
memory_resource: mem_free # or h_vmem or m_mem_free, as the site counts memory
