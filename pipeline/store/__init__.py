"""The store: immutable segments that hold the results, and the cube that is built from them."""
