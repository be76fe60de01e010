"""What a base station knows and decides. The simulator and the schedulers share this code."""
