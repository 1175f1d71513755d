"""The grid, its costs, the answer and the errors: arrays with the user's labels beside them."""
