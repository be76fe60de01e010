"""The optimal policy as a scheduler: tables of decisions, made by the solvers."""
