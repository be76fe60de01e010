"""The world that a station serves, the loop over its slots, and what the runs add up."""
