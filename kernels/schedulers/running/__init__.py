"""Schedulers in Python, run in the compiled world."""
