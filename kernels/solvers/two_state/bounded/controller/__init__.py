"""A lower bound from one good policy, followed through the states that it is likely to reach."""
