"""`lyapunov`: the Lyapunov exponents, and whether they mean chaos."""
