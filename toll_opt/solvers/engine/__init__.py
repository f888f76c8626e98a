"""Static equilibria, and their derivatives."""
