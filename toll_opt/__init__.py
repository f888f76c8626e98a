"""Design road tolls."""
