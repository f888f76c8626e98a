"""Programs over time: the dynamic optimum, the bottleneck and the managed lane."""
