"""What sets a user apart: its keys, its traffic, its class, and what is known of it."""
