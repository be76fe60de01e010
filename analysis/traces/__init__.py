"""Measured channels: reading them, fitting the model, and replaying policies over them."""
