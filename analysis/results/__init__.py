"""Stored results: selecting cells, and the losses that are computed from them."""
