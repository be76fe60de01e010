"""Random cells, and paired runs on them, by which policies are tuned and judged."""
