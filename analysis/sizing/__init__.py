"""How much a cell can carry, or how many it must serve, to meet a target."""
