"""Results as rows of NumPy columns, the segment files that hold them, and the index of those."""
