"""Capturing the warnings of one thread, while other threads of the process capture theirs.

`warnings.catch_warnings` cannot do that, since Python has one set of filters for all threads. So one handler is
installed for as long as any thread captures, and it sorts the warnings by thread.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TextIO

from mottle.errors import ModelWarning

_LOCK = threading.Lock()
_HANDLER = ExitStack()  # closing it puts back the filters and the handler of before
_CAPTURED: dict[int, list[str]] = {}  # by thread


@contextmanager
def capture_warnings() -> Iterator[list[str]]:
    """Give a list that receives the text of each `ModelWarning` of this thread, once. Captures may be nested."""
    thread = threading.get_ident()
    messages: list[str] = []
    with _LOCK:
        if not _CAPTURED:
            _install_handler()
        outer = _CAPTURED.get(thread)
        _CAPTURED[thread] = messages
    try:
        yield messages
    finally:
        with _LOCK:
            if outer is None:
                del _CAPTURED[thread]
            else:
                _CAPTURED[thread] = outer
            if not _CAPTURED:
                _HANDLER.close()


def _install_handler() -> None:
    """Send each `ModelWarning` of a capturing thread to its list. All other warnings are shown as usual."""
    _HANDLER.enter_context(warnings.catch_warnings(action="always", category=ModelWarning))
    show_as_usual = warnings.showwarning

    def show(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        messages = _CAPTURED.get(threading.get_ident())
        if messages is None or category is not ModelWarning:
            show_as_usual(message, category, filename, lineno, file, line)
        elif str(message) not in messages:
            messages.append(str(message))

    warnings.showwarning = show
