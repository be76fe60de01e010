"""Stored results as files for other tools, a module for each format."""
