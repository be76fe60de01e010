"""Stored results as rows, summaries and files for other tools."""
