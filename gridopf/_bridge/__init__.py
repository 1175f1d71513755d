"""Hosts and files in, results back out."""
