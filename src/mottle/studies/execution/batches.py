"""How many points to send to a worker at once. Quick points go in batches, so that sending them costs little."""

_MOST_GROWTH = 4  # from one batch to the next, in case the first points were unusually quick


def next_batch_size(size: int, points: int, seconds: float, seconds_wanted: float) -> int:
    """The size of a batch that should take `seconds_wanted`, given that the last `points` took `seconds`."""
    fitting = seconds_wanted * points / (seconds + 1e-6)
    return max(1, int(min(_MOST_GROWTH * size, fitting)))
