"""The Lagrangian bound: each user alone, paying a price for every slot in which it is served."""
