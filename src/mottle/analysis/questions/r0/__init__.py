"""`r0`: the basic reproduction number."""
