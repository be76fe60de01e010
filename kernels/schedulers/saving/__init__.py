"""The file of a saved scheduler, and what goes into it."""
