"""Periodic orbits: finding them by Newton shooting, and their Floquet multipliers."""
