"""Lower bounds on the optimum under long delays. docs/methods.md has the proofs."""
