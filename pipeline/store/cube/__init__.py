"""`cube.zarr`: the dense cube that is built from the segments, for xarray and for lazy readers."""
