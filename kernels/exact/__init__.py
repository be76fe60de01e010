"""The state graph, and the exact values and proven bounds that come from sweeping it."""
