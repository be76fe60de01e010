"""Channel models fitted to a trace."""
