"""`fit`: the parameters that bring a model closest to data. Start at `fit.py`."""
