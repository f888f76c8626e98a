"""A Pyomo model in, an answer out: HiGHS, Ipopt, or any solver named."""
