"""arqcube beside its peers. Run `make bench`."""
