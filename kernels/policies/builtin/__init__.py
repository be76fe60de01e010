"""One file for each named policy. Each declares a `POLICY`, which `catalog.py` finds."""
