"""The Gray–Scott model of `euler.py`, by any of mottle's explicit methods. The result ends with the number of steps."""

import numpy as np
from workloads.euler import centre, model


def in_mottle(cells, method, until):
    import mottle

    fixed = {"dt": 1} if method in ("euler", "rk4") else {}
    built = model(cells, {"method": method, "until": until, "frames": 2} | fixed)

    def simulate():
        result = mottle.run(built)
        return lambda: np.append(centre(result.data.v.values[-1]), result.steps)

    return simulate
