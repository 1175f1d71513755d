"""Outages: how the grid answers each, which ones break a limit, and what makes a problem guard against those."""
