"""What users ask of a grid: formulations and solvers put to work."""
