"""The downlink: its channels, its feedback delay, and how users write them."""
