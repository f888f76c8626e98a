def rule(seen, slope):
    return slope * seen.density
