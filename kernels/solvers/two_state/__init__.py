"""Solvers tuned for channels of two states and one rate. New features go to the general ones."""
