"""Asking one question at many points, on threads, on other processes or on a Dask cluster.

A `Job` (job.py) answers one point with a `PointOutcome` (outcome.py). An `Executor` (executor.py) runs a job at many.
"""
