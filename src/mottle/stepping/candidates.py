"""Which methods a system may use, under the `[run]` settings of its model."""

from mottle.discrete.system import System
from mottle.errors import listing
from mottle.model.method_names import AUTO
from mottle.stepping.method import CompiledMethod, Method
from mottle.stepping.methods import all_methods, map_method, methods_with, quoted_names
from mottle.stepping.stability import check_step
from mottle.stepping.traits import Traits

_MOST_STEPS = 2**53  # steps are counted in a double


def candidates(system: System) -> list[type[Method]]:
    """The method to start with, followed by those that `auto` may switch to. Settings that cannot work are refused."""
    if system.discrete:
        return [map_method()]
    _check_settings(system)
    run = system.model.run
    methods = _chosen_by_auto(system, fixed=run.dt is not None) if run.method == AUTO else [all_methods()[run.method]]
    first = methods[0]
    if not first.traits.fixed or run.dt is None:
        return methods
    if run.until / run.dt > _MOST_STEPS:
        message = f"dt = {run.dt:g} needs more steps than can be counted. Use a longer one."
        raise system.model.given.error(message, ("run", "dt"))
    check_step(system, first, min(run.dt, run.until))
    return [first]


def compiled_candidates(system: System) -> list[type[Method]]:
    """Of the methods with error control that `auto` may choose for a system, those whose whole step is a program.

    Each needs only the present state, so the caller may change that between any two steps.
    """
    controlled = _chosen_by_auto(system, fixed=False)
    return [method for method in controlled if issubclass(method, CompiledMethod) and not method.traits.multistep]


def _chosen_by_auto(system: System, fixed: bool) -> list[type[Method]]:
    """The methods that offer themselves for this system: those of `fixed` steps, or else those with error control."""
    run = system.model.run

    def suits(traits: Traits) -> bool:
        if traits.auto is None or traits.fixed != fixed:
            return False
        if system.noisy and traits.with_noise is None:
            return False
        return (traits.single_precision or run.precision == "double") and traits.auto(system)

    return methods_with(suits)


def _check_settings(system: System) -> None:
    """Refuse a named method that cannot take the model's noise, precision or space, and noise without a `dt`."""
    run = system.model.run
    error = system.model.given.error
    named = None if run.method == AUTO else all_methods()[run.method].traits
    if system.noisy and named and named.with_noise is None:
        able = methods_with(lambda traits: traits.with_noise is not None)
        schemes = listing((str(method.traits.with_noise) for method in able), "or")
        choices = listing([*(f'"{method.name}"' for method in able), f'"{AUTO}"'], "or")
        raise error(f"noise is stepped by {schemes}, not by {run.method}. Use {choices}.", ("run", "method"))
    if system.noisy and run.dt is None:
        raise error("noise needs a fixed step. Add one to [run], such as dt = 0.01.", ("run",))
    if named and run.precision == "single" and not named.single_precision:
        message = f'the {run.method} method needs double precision. Remove precision = "single".'
        raise error(message, ("run", "precision"))
    if named and system.shape and not named.in_space:
        others = quoted_names(lambda traits: traits.implicit and traits.in_space)
        message = f'the {run.method} method is for models without a [space]. Use {others}, or leave it to "{AUTO}".'
        raise error(message, ("run", "method"))
