"""How many threads a simulation may use, for the layers above, which do not import the kernels."""

from mottle.kernels.machine import available_cores, thread_count

__all__ = ["available_cores", "thread_count"]
