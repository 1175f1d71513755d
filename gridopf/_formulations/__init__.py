"""A grid as an optimisation problem: the devices once, then one model of the network for each method."""
