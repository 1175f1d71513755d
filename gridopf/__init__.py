"""Optimal power flow for pandapower and PyPSA networks."""
