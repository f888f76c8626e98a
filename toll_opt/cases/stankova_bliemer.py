"""The figures that Staňková and Bliemer publish. They are only compared with."""

# Their table 3, by the built-in case's schemes: vehicle-hours, and euros by parameter.
TOTALS = {
    "no toll": 19021.2,
    "link 1": 18868.9,
    "equal": 18313.6,
    "different": 18101.6,
    "flow-dependent": 16619.7,
}
PARAMETERS = {
    "link 1": {"1": 20.0},
    "equal": {"1+4": 18.5},
    "different": {"1": 19.4, "4": 10.3},
    "flow-dependent": {"1+4 base": 1.8, "1+4 slope": -4.2},
}

# Their examples 1 and 2: the leader's and the follower's moves, then their costs.
STACKELBERG = (2.0, 1.0, 20.0, 3.0)
INVERSE_STACKELBERG = (0.0, 5.0, 0.0, 25.0)
