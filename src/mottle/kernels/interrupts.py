"""Ctrl-C, held back until the state is whole again."""

# The module `signal` only wraps this one. Before Python 3.12 its wrappers take longer than a frame of a small model.
import _signal  # type: ignore[import-not-found]
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uninterrupted(needed: bool = True) -> Iterator[None]:
    """Raise `KeyboardInterrupt` after the block instead of inside it. Keep the block short."""
    main = needed and threading.current_thread() is threading.main_thread()
    if not (main and _signal.getsignal(_signal.SIGINT) is _signal.default_int_handler):
        yield
        return
    pressed = []
    _signal.signal(_signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        _signal.signal(_signal.SIGINT, _signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt
