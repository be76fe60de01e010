"""Stored results, tested against what is proven about them."""
