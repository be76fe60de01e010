kind: none # the driver computes every cell itself, without Dask
