"""Monte Carlo evaluation of policies."""
