"""Many answers made into one: sweeps, thresholds, optima, fits, reports and the papers recomputed.

Each study has a folder, and none imports another. `execution` answers their points, and the modules beside this one
are what they share. `saved.py` alone stands above the studies.
"""
