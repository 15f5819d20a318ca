"""`sweep`: a question asked on a grid of settings. Start at `sweep.py`."""
