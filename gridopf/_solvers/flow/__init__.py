"""Power flows for many variants of one network, four at a time."""
