"""Ipopt for Pyomo through cyipopt. Importing this registers the solver "toll_opt.ipopt"."""

from toll_opt.solvers.backends.ipopt.plugin import NAME, Ipopt

__all__ = ["NAME", "Ipopt"]
