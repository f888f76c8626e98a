"""Solver access, the equilibrium engine, cycle generation and black-box search."""
