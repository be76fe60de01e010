kind: local
n_workers: null # one for each core
memory_limit: null # for each worker, such as 4GB; null sets no limit
dashboard_port: null # on 127.0.0.1; the dashboard needs bokeh
