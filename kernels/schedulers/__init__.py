"""Policies as objects that a user's own simulator or stack can drive."""
