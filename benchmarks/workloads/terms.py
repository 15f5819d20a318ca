"""Euler's method on a square, for Gray–Scott alone, with a mask or noise, and for chemotaxis.

The result is the first species after the steps. `by_stencils` takes the same steps in NumPy, from the plain stencils.
"""

import numpy as np

GRAY_SCOTT = "du/dt = 0.16*laplace(u) - u*v^2 + 0.035*(1 - u) {}\ndv/dt = 0.08*laplace(v) + u*v^2 - 0.095*v {}"
SIGNAL = "du/dt = {}\ndc/dt = laplace(c) + u - c"
EQUATIONS = {
    "plain": GRAY_SCOTT.format("", ""),
    "one noise": GRAY_SCOTT.format("", "+ 0.001*noise()"),
    "two noises": GRAY_SCOTT.format("+ 0.001*noise()", "+ 0.001*noise()"),
    "multiplied noises": GRAY_SCOTT.format("+ 0.01*u*noise()", "+ 0.01*v*noise()"),
    "catalogue": SIGNAL.format("div(grad(u) - 4*u*grad(c)) + 0.5*u*(1 - u)"),
    "receptors": SIGNAL.format("laplace(u) - 16*div(u/(1 + c)^2*grad(c)) + 0.5*u*(1 - u)"),
    "volume filling": SIGNAL.format("laplace(u) - 5*div(u*(1 - u/4)*grad(c)) + 0.5*u*(1 - u)"),
}


def habitat(shape, side):
    """A disc, or 70% of the square as land with bays and lakes about 25 cells across."""
    if shape == "disc":
        return np.hypot(*(np.indices((side, side)) - (side - 1) / 2)) < 0.48 * side
    from scipy import ndimage

    height = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(side, side)), 8)
    return height > np.quantile(height, 0.3)


def built(side, steps, equations, mask=None):
    import mottle

    is_chemotaxis = "dc/dt" in EQUATIONS[equations]
    dt, size, boundary = (0.02, side / 2, "no-flux") if is_chemotaxis else (1, side, "no-flux" if mask else "periodic")
    model = mottle.loads(f"""
        equations = '''{EQUATIONS[equations]}'''
        space = {{ cells = [{side}, {side}], size = [{size}, {size}], boundary = "{boundary}" }}
        initial = {{}}
        run = {{ method = "euler", dt = {dt}, until = {steps * dt}, frames = 2 }}
    """)
    ripples = 0.1 * np.random.default_rng(1).random((side, side))
    start = {"u": 0.95 + ripples, "c": 1 + ripples} if is_chemotaxis else {"u": 0.5 + ripples, "v": 0.2 + ripples}
    changes = {f"initial.{name}": values for name, values in start.items()}
    return model.set(changes | ({"space.mask": habitat(mask, side)} if mask else {}))


def in_mottle(**settings):
    import mottle

    model = built(**settings)

    def simulate():
        result = mottle.run(model)
        return lambda: np.nan_to_num(result.data.u.values[-1])

    return simulate


def by_stencils(**settings):
    from mottle.discrete.assembly import discretise
    from mottle.discrete.evaluate import evaluate
    from mottle.discrete.inputs import EULER_STEP, STEP, STEPS

    system = discretise(built(**settings))
    state, dt = system.initial_state(), system.model.run.dt
    for step in range(settings["steps"]):
        given = system.given(state) | {STEP: dt, EULER_STEP: dt, STEPS: step}
        rates = evaluate(system.rates.values(), system.inputs, given)
        state = {name: state[name] + dt * rate for name, rate in zip(state, rates, strict=True)}
    return state["u"]
