"""The methods of stepping. Each file of this folder holds one, and the file's name is the method's.

A file defines one subclass of `Method`, with its `Traits`, and with `Costs` if the usual ones do not fit. Nothing else
lists the methods, so a new file is a new method. All the files are imported for every run, so one that needs a heavy
library imports it only where it is used.
"""

import pkgutil
from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module

from mottle.errors import listing
from mottle.stepping.method import Method
from mottle.stepping.traits import Traits


@cache
def all_methods() -> Mapping[str, type[Method]]:
    """Every method by its name, in the order of their codes."""
    found = [_method_in(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    found.sort(key=lambda method: method.traits.code)
    codes = {method.name: method.traits.code for method in found}
    if list(codes.values()) != list(range(len(codes))):
        raise TypeError(f"the codes of the methods must count from 0, with no gap or repeat. They are {codes}.")
    return {method.name: method for method in found}


def methods_with(test: Callable[[Traits], bool]) -> list[type[Method]]:
    """The methods whose traits pass a test, in the order of their codes."""
    return [method for method in all_methods().values() if test(method.traits)]


def map_method() -> type[Method]:
    """The method that iterates a map."""
    return methods_with(lambda traits: traits.for_maps)[0]


def quoted_names(test: Callable[[Traits], bool]) -> str:
    """The methods whose traits pass a test, as a message offers them: "this" or "that"."""
    return listing((f'"{method.name}"' for method in methods_with(test)), "or")


def _method_in(module: str) -> type[Method]:
    classes = [value for value in vars(import_module(module)).values() if isinstance(value, type)]
    methods = [each for each in classes if issubclass(each, Method) and each.__module__ == module]
    if len(methods) != 1:
        raise TypeError(f"{module} must define exactly one subclass of Method. It defines {len(methods)}.")
    return methods[0]
