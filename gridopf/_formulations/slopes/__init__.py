"""The user's quantities and parameters as vectors over the unknowns of an optimum's KKT system."""
