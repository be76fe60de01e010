"""A link as a POMDP, in the formats of other solvers."""
