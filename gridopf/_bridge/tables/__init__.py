"""CSV and xlsx tables of costs, limits and profiles, laid over any network."""

from gridopf._bridge.tables.overlay import TableFiles, read_with_tables

__all__ = ["TableFiles", "read_with_tables"]
