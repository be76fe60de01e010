"""A scheduler as one C header."""
