"""The DC network, and the copper plate of economic dispatch."""
