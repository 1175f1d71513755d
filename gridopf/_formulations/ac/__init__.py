"""The AC network."""
