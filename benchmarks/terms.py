"""Euler's method with a mask, noise or chemotaxis, beside plain Gray–Scott: whole runs, with their set-up."""

import sys

import numpy as np
from race import race
from speed import heading, row, summary
from workloads.terms import by_stencils, in_mottle

SIDE = 1024
STEPS = (100, 800)
ROWS = {
    "Gray–Scott": {"equations": "plain"},
    "in a disc": {"equations": "plain", "mask": "disc"},
    "in a ragged habitat": {"equations": "plain", "mask": "ragged"},
    "with noise in one species": {"equations": "one noise"},
    "with noise in both": {"equations": "two noises"},
    "with multiplicative noise in both": {"equations": "multiplied noises"},
    "Keller–Segel": {"equations": "catalogue"},
    "with receptors that saturate": {"equations": "receptors"},
    "with volume filling": {"equations": "volume filling"},
}


def require_agreement():
    """Check a few steps of each model against NumPy, on a grid that is large enough to take the same fast paths."""
    for title, settings in ROWS.items():
        short = settings | {"side": 192, "steps": 5}
        difference = np.abs(in_mottle(**short)()() - by_stencils(**short)).max()
        if not difference < 1e-12:
            sys.exit(f"'{title}' is off by {difference:.1e}")


def table(steps):
    heading(f"Euler, {SIDE}², {steps:,} steps", "Million cell updates a second", "Range", "Share of plain")
    entries = [("mottle", settings | {"side": SIDE, "steps": steps}) for settings in ROWS.values()]
    field = race("terms", entries, seconds_each=3)
    for title, contender in zip(ROWS, field, strict=True):
        speeds = summary(contender, lambda seconds: SIDE**2 * steps / 1e6 / seconds)
        row(title, *speeds, f"{field[0].median / contender.median:.2f}")


if __name__ == "__main__":
    require_agreement()
    for steps in map(int, sys.argv[1:]) if sys.argv[1:] else STEPS:
        table(steps)
