"""One file for each format of trace. Each declares a `FORMAT`, which `reading.py` finds."""
