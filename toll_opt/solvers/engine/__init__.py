"""The equilibrium engine: flows by origin, balanced on paired alternative segments."""
