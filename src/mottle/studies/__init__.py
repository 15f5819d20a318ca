"""Many answers made into one: sweeps, thresholds, optima, checks of accuracy, fits, reports and the papers recomputed.

Each study has a folder, and none imports another. `execution` answers their points, and the modules beside this one
are what they share. Only `saved.py` and `reporting.py` stand above the studies.
"""
