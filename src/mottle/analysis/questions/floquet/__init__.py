"""`floquet`: a periodic orbit, and its Floquet multipliers."""
