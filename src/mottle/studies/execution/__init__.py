"""Asking one question at many points, on threads, on other processes or on a Dask cluster."""
