"""Ctrl-C, held back until the state is whole again."""

# The module `signal` only wraps this one. Before Python 3.12 its wrappers take longer than a frame of a small model.
import _signal  # type: ignore[import-not-found]
import threading


class uninterrupted:
    """Raise `KeyboardInterrupt` after the block instead of inside it. Keep the block short.

    It is a class, since a generator would cost a small run several per cent.
    """

    def __init__(self, needed: bool = True) -> None:
        is_default = needed and _signal.getsignal(_signal.SIGINT) is _signal.default_int_handler
        self._holds = is_default and threading.current_thread() is threading.main_thread()
        self._pressed = False

    def __enter__(self) -> None:
        if self._holds:
            _signal.signal(_signal.SIGINT, self._note)

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._holds:
            _signal.signal(_signal.SIGINT, _signal.default_int_handler)
        if self._pressed and failure is None:
            raise KeyboardInterrupt

    def _note(self, *_: object) -> None:
        self._pressed = True
