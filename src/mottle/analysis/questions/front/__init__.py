"""`front`: how fast an invasion spreads."""
