"""States that are the same everywhere: the kinetics without space, and the growth of small waves on them."""
