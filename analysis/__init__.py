"""Metrics, checks, capacity regions, trace fitting and figures."""
