"""The semidefinite relaxation, and the bounds that multipliers prove."""
