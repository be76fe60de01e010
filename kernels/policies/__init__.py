"""The scheduling policies, and how a ranking policy compares users."""
