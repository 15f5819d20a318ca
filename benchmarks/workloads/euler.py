"""Two reacting and diffusing species, by forward Euler with a step and spacing of 1.

Devito and pystencils hold the border fixed, which costs them nothing. The result is v around the seed at the centre,
which the border does not disturb.
"""

import numpy as np

PARAMETERS = {"Du": 0.16, "Dv": 0.08, "F": 0.035, "k": 0.06}
RATES = {
    "gray-scott": ("Du*laplace(u) - u*v**2 + F*(1 - u)", "Dv*laplace(v) + u*v**2 - (F + k)*v"),
    "elementary": ("Du*laplace(u) - F*u*log(u) - k*u*tanh(v)", "Dv*laplace(v) + F*u**1.7*exp(-v) - k*v**1.3"),
}
BACKGROUND, SEED = (1.0, 1e-3), (0.5, 0.25)


def start(cells):
    seeded = np.pad(np.ones([16] * len(cells), bool), cells[0] // 2 - 8)
    return [np.where(seeded, inside, outside) for inside, outside in zip(SEED, BACKGROUND, strict=True)]


def centre(values):
    return np.array(values[tuple(slice(n // 2 - 32, n // 2 + 32) for n in values.shape)])


def rates(kinetics, u, v, laplace, library):
    """The text that mottle is given, as a peer's own expressions."""
    names = {"u": u, "v": v, "laplace": laplace} | {name: getattr(library, name) for name in ("exp", "log", "tanh")}
    return [eval(rate, PARAMETERS | names) for rate in RATES[kinetics]]


def model(cells, run, kinetics="gray-scott", boundary="periodic"):
    """The model for mottle, with these `[run]` settings."""
    import mottle

    written = mottle.loads(f"""
        equations = "du/dt = {RATES[kinetics][0]}\\n dv/dt = {RATES[kinetics][1]}"
        parameters = {{ {", ".join(f"{name} = {value}" for name, value in PARAMETERS.items())} }}
        space = {{ cells = {cells}, boundary = "{boundary}" }}
        initial = {{}}
    """)
    initial = dict(zip(["initial.u", "initial.v"], start(cells), strict=True))
    return written.set(initial | {f"run.{key}": value for key, value in run.items()})


def in_mottle(cells, steps, kinetics="gray-scott", boundary="periodic", precision="double"):
    import mottle

    run = {"method": "euler", "dt": 1, "until": steps, "frames": 2, "precision": precision}
    built = model(cells, run, kinetics, boundary)

    def simulate():
        result = mottle.run(built)
        return lambda: centre(result.data.v.values[-1])

    return simulate


def _stepper(library, kinetics):
    def laplace(field):
        padded, axes = library.pad(field, 1, mode="wrap"), range(field.ndim)
        sides = [slice(2, None), slice(None, -2)]
        views = [tuple(side if a == axis else slice(1, -1) for a in axes) for axis in axes for side in sides]
        return sum(padded[view] for view in views) - len(views) * field

    return lambda state: [
        now + rate for now, rate in zip(state, rates(kinetics, *state, laplace, library), strict=True)
    ]


def in_numpy(cells, steps, kinetics="gray-scott"):
    first, step = start(cells), _stepper(np, kinetics)

    def simulate():
        state = first
        for _ in range(steps):
            state = step(state)
        return lambda: centre(state[1])

    return simulate


def in_jax(cells, steps, kinetics="gray-scott"):
    import jax

    jax.config.update("jax_enable_x64", True)
    first, step = start(cells), _stepper(jax.numpy, kinetics)
    loop = jax.jit(lambda state: jax.lax.fori_loop(0, steps, lambda _, state: step(state), state))

    def simulate():
        v = loop(first)[1].block_until_ready()
        return lambda: centre(np.asarray(v))

    return simulate


def in_py_pde(cells, steps, kinetics="gray-scott"):
    import pde

    grid = pde.UnitGrid(cells, periodic=True)
    equations = pde.PDE(dict(zip("uv", RATES[kinetics], strict=True)), consts=PARAMETERS)
    initial = pde.FieldCollection([pde.ScalarField(grid, values) for values in start(cells)])
    advance = pde.EulerSolver(equations, backend="numba", adaptive=False).make_stepper(initial, dt=1.0)
    advance(initial.copy(), 0.0, 1.0)  # which compiles it

    def simulate():
        state = initial.copy()
        advance(state, 0.0, float(steps))
        return lambda: centre(state.data[1])

    return simulate


def in_devito(cells, steps, kinetics="gray-scott"):
    import devito
    import sympy

    devito.configuration.update("language", "openmp")
    devito.configuration.update("log-level", "ERROR")
    first, grid = start(cells), devito.Grid(tuple(cells), extent=[n - 1.0 for n in cells], dtype=np.float64)
    species = [devito.TimeFunction(name=name, grid=grid, space_order=2) for name in "uv"]
    changes = rates(kinetics, *species, lambda field: field.laplace, sympy)
    updates = [devito.Eq(field.forward, field + change) for field, change in zip(species, changes, strict=True)]
    operator = devito.Operator(updates, subs=grid.spacing_map)
    for field, border in zip(species, BACKGROUND, strict=True):
        field.data_with_halo[:] = border

    def simulate():
        for field, values in zip(species, first, strict=True):
            field.data[0] = values
        operator.apply(time_M=steps - 1)
        return lambda: centre(np.asarray(species[1].data[steps % 2]))

    return simulate


def in_pystencils(cells, steps, kinetics="gray-scott"):
    import pystencils
    import sympy

    first, fields = start(cells), pystencils.fields(f"u, v, next_u, next_v: float64[{len(cells)}D]")
    centres = {field.center: field for field in fields[:2]}
    offsets = [tuple(map(int, sign * row)) for row in np.eye(len(cells)) for sign in (1, -1)]

    def laplace(middle):
        return sum(centres[middle][offset] for offset in offsets) - len(offsets) * middle

    updates = zip(fields[2:], centres, rates(kinetics, *centres, laplace, sympy), strict=True)
    settings = pystencils.CreateKernelConfig(target=pystencils.Target.CurrentCPU)
    settings.cpu.openmp.enable = settings.cpu.vectorize.assume_inner_stride_one = True
    # Its own vectors need Intel's library for exp and log, so those are left to the C compiler.
    settings.cpu.vectorize.enable = kinetics == "gray-scott"
    assignments = [pystencils.Assignment(new.center, old + change) for new, old, change in updates]
    kernel = pystencils.create_kernel(assignments, settings).compile()

    def simulate():
        now, following = ([np.pad(first[n], 1, constant_values=BACKGROUND[n]) for n in (0, 1)] for _ in range(2))
        for _ in range(steps):
            kernel(u=now[0], v=now[1], next_u=following[0], next_v=following[1])
            now, following = following, now
        return lambda: centre(now[1])

    return simulate
