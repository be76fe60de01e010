"""All that changes a store: runs, merges, drops and the upkeep after them."""
