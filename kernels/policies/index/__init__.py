"""Whittle indices that no formula gives: with feedback in flight, and on noisy channels."""
