"""Numerical methods. They know arrays and no labels."""
