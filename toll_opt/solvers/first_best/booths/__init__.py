"""The search for first-best tolls on the fewest booths."""
