"""Rows and columns of text, whatever file they came from."""
