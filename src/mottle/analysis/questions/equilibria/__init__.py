"""`equilibria`: the uniform states, and their stability without space."""
