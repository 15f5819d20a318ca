"""Tangent vectors carried along an orbit, and the Lyapunov exponents that their growth gives.

Start reading at `measure.py`, which puts these parts together:

1. `simulation.py` steps the linearised model beside the orbit, and keeps its tangent vectors orthonormal. It comes in
   three kinds: `sequential.py`, which is all machine code (with `gram_schmidt.py`); and `delayed.py` and
   `triggered.py`, whose vectors hold more than the present state (on `side_by_side.py`). `failure.py` words its errors.
2. `orbit.py` follows it in blocks of time and records the growth in each; `traps.py` frees a map that rounding has
   stopped; `motion.py` tells how the orbit moves; `run_length.py` decides how many blocks to take; and `fast_decay.py`
   which vectors a stiff model cannot afford.
3. `estimate.py` turns that record into exponents with errors, `theory.py` checks them against two laws, and `notes.py`
   gives the cautions that go with them.
4. `jumps.py` allows for rates that jump with the state, and `resting.py` refuses an orbit that stops on such a jump.

Only `simulation.py`, `sequential.py` and `gram_schmidt.py` know the machine. The rest go through `TangentSimulation`.
"""
