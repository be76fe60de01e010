"""The state graph, and what is computed on it: exact values, proven bounds and policies."""
