"""Steady states of a whole space: Newton's method on the equations, conserved totals, and stability."""
