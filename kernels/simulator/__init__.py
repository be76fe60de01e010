"""Monte Carlo runs of a policy, over drawn channels or a measured trace."""
