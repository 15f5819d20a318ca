"""`sweep`: a question asked on a grid of settings. Start at `sweep.py`, which names the other files."""
