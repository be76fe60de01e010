"""The graph of what the station can know, which exact values and proven bounds both use."""
