"""The search for first-best tolls on the fewest booths. `search` tells how its parts fit."""
