"""Runs of the greedy policies on identical clean channels, by the paper's queue of users."""

WIDEST_WINDOW = 6  # of delays for `order_vector.py`; beyond it, `greedy_queue.py` is faster
