"""The second-order-cone relaxation of the AC network."""
