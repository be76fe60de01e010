"""Sum capacities and capacity regions."""
