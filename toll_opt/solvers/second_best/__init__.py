"""Tolls on few links: descent, the homotopy, the global method and the choice of links."""
