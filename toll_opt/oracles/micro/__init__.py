"""A microsimulation of a grid whose intersections grant reservations (Sharon et al.'s Model C)."""

from toll_opt.oracles.micro.oracle import MicroOracle

__all__ = ["MicroOracle"]
