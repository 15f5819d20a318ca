"""Numerical methods on plain arrays, matrices and functions. Nothing here knows a model."""
