"""`steady`: the steady state of the whole space, and its stability."""
