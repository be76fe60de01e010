"""Hydra configuration: the shipped studies, delay sets and clusters."""
