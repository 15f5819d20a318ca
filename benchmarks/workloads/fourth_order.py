"""Cahn–Hilliard and Swift–Hohenberg on a periodic square, from small noise.

As a script it is exponax's whole command: `fourth_order.py MODEL START.npy END.npy STEP ORDER HALVINGS`.
"""

import math
import sys

import numpy as np

CELLS = 256
# For each model: its rate, the side of the square, and the end.
MODELS = {
    "Cahn–Hilliard": ("laplace(u^3 - u - laplace(u))", 128.0, 500.0),
    "Swift–Hohenberg": ("0.3*u - (u + 2*laplace(u) + laplace(laplace(u))) - u^3", 32 * math.pi, 200.0),
}
# Rounding in the part of a half spectrum that no real field has would grow unchecked. So it is dropped this often.
_STRETCH = 5


def start():
    return np.random.default_rng(0).uniform(-0.1, 0.1, (CELLS, CELLS))


def model_file(name, start_file):
    """The model for mottle, with no setting of its run but the end."""
    rate, side, until = MODELS[name]
    return f"""
        equations = "du/dt = {rate}"
        space = {{ cells = [{CELLS}, {CELLS}], size = [{side}, {side}], boundary = "periodic" }}
        initial = {{ u = {{ file = "{start_file}" }} }}
        run = {{ until = {until} }}
    """


def by_exponax(name, field, step, order, halvings):
    """The last field, by exponential Runge–Kutta steps in double precision. Like differences, it keeps every wave.

    Most of the error of even steps comes from the rough start. So with `halvings`, the first stretch is cut in half
    so many times towards t = 0, and each part has as many steps as a whole stretch. All share one compiled program.
    """
    import equinox
    import jax

    jax.config.update("jax_enable_x64", True)
    from exponax.stepper import reaction

    _, side, until = MODELS[name]
    shared = {"order": order, "dealiasing_fraction": 2.0}

    @equinox.filter_jit
    def stepper(length):
        grid = (2, side, len(field), length)
        if name == "Cahn–Hilliard":
            return reaction.CahnHilliard(*grid, diffusivity=1.0, gamma=1.0, **shared)
        return reaction.SwiftHohenberg(*grid, reactivity=0.3, polynomial_coefficients=(0.0, 0.0, 0.0, -1.0), **shared)

    @equinox.filter_jit
    def stretch(method, values):
        waves = jax.numpy.fft.rfft2(values)
        waves = jax.lax.fori_loop(0, round(_STRETCH / step), lambda _, w: method.step_fourier(w), waves)
        return jax.numpy.fft.irfft2(waves, field.shape)

    values = jax.numpy.asarray(field[None])
    lengths = [step / 2**n for n in (halvings, *range(halvings, 0, -1))] + [step] * (round(until / _STRETCH) - 1)
    methods = {length: stepper(np.asarray(length)) for length in set(lengths)}
    for length in lengths:
        values = stretch(methods[length], values)
    return np.asarray(values[0])


if __name__ == "__main__":
    name, first, last, step, order, halvings = sys.argv[1:]
    np.save(last, by_exponax(name, np.load(first), float(step), int(order), int(halvings)))
