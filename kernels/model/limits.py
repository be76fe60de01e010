"""The largest inputs that arqcube accepts."""

MAX_USERS = 100_000
MAX_HORIZON = 10_000_000
MAX_DELAY = 10_000
MAX_PERIOD = 1_000  # laws in a per_slot delay
