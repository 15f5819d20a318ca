"""Warnings kept with the point that raised them, also when several threads of one process work at once."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from mottle.errors import ModelWarning

_LOCK, _FILTERS = threading.Lock(), ExitStack()
_HEARD: dict[int, list[str]] = {}  # by thread


@contextmanager
def overheard() -> Iterator[list[str]]:
    """Gives the list of this thread's warnings. Python's filters are one for all threads, so they share one change."""
    thread, heard = threading.get_ident(), list[str]()
    with _LOCK:
        if not _HEARD:
            _listen()
        outer, _HEARD[thread] = _HEARD.get(thread), heard
    try:
        yield heard
    finally:
        with _LOCK:
            if outer is None:
                del _HEARD[thread]
            else:
                _HEARD[thread] = outer
            if not _HEARD:
                _FILTERS.close()


def _listen() -> None:
    _FILTERS.enter_context(warnings.catch_warnings(action="always", category=ModelWarning))
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        heard = _HEARD.get(threading.get_ident())
        if heard is None or category is not ModelWarning:
            usual(message, category, *rest, **named)
        elif str(message) not in heard:
            heard.append(str(message))

    warnings.showwarning = show
