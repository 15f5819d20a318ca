"""What a simulation hands out so that it can later go on from the same point."""

from typing import Any

from numpy.typing import NDArray

Checkpoint = dict[str, NDArray[Any]]  # arrays of numbers or of text, by the names under which saved runs store them
