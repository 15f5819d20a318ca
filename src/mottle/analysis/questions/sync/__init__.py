"""`sync`: whether the cells move together."""
