"""What each column of a sheet is for, and the trace that the columns stand for."""
