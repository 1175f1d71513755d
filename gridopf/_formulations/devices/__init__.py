"""Everything that is not the passive network, as one linear model with a separable convex cost."""
