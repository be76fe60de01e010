"""From a store's segments to the cells that it shows."""
