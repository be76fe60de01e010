# What all job queues share. Keys that are left null come from Dask's jobqueue.yaml.
kind: jobqueue
_target_: null # a cluster class of dask-jobqueue
status_command: null # given a job's id, prints nothing once it has ended; null: the queue's own
min_jobs: 1
max_jobs: 10
cores: 1 # for each job, which runs one worker a core
memory: 4GB # for each job
walltime: "01:00:00"
queue: null
account: null
interface: null # the network between this machine and the nodes, such as ib0
host: null # or this machine's address on it
log_directory: arqcube-logs
job_script_prologue: null
job_extra_directives: null
tls:
  ca_file: null
  cert: null
  key: null
options: {} # further keywords for the cluster class
