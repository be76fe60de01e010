"""Studies: configuration, planning, execution and the store."""
