kind: existing
address: null # tcp://HOST:PORT or tls://HOST:PORT
scheduler_file: null # in place of the address
timeout: 5 # seconds
tls: # what is left null comes from Dask's own configuration
  ca_file: null
  cert: null
  key: null
