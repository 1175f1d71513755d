"""Chooses the states of switches and lines. Each state is another grid, so this runs outside the stages."""
