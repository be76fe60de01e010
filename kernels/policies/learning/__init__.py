"""A policy that is told no channel, and learns each user's from the ACKs and NACKs."""
