"""The largest inputs that arqcube accepts."""

MAX_USERS = 100_000
MAX_HORIZON = 10_000_000
MAX_DELAY = 10_000
MAX_PERIOD = 1_000  # laws in a per_slot delay
MAX_BURST = 10_000  # packets that arrive together, and the mean of those in one slot
MAX_BUFFER = 1_000_000_000
MAX_STATES = 256  # of a channel's chain
MAX_RATES = 64
MAX_WINDOW = 10_000  # packets of one user that await feedback
MAX_ATTEMPTS = 10_000
