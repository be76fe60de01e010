"""Computing the missing cells, on Dask."""
