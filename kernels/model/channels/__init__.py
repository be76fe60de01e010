"""The channel between the station and one user: two states, a chain, or fading."""
