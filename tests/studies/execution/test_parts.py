"""The parts of an executor, without a model: the queue, the size of batches, and the capture of warnings."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from mottle.errors import ModelWarning, warn
from mottle.studies.execution.batches import next_batch_size
from mottle.studies.execution.capture_warnings import capture_warnings
from mottle.studies.execution.outcome import PointOutcome
from mottle.studies.execution.queue import TaskQueue


def test_a_queue_hands_out_every_task_once_in_batches_that_shrink():
    queue, finished, sizes = TaskQueue(consumers=2), [], []
    queue.put(((number, {}) for number in range(100)), 100, lambda number, outcome: finished.append(number))
    while batch := queue.take(20):
        sizes.append(len(batch))
        for number, _ in batch:
            queue.finish(number, PointOutcome("{}"))
    queue.join()
    assert finished == list(range(100))
    assert sizes == sorted(sizes, reverse=True) and (sizes[0], sizes[-1]) == (20, 1)


def test_closing_a_queue_wakes_its_consumers_and_passes_the_error_on():
    queue = TaskQueue(consumers=2)
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(queue.take, 1, wait=True)
        queue.close(KeyError("first"))
        assert waiting.result(timeout=60) == []
    queue.close(ValueError("second"))
    with pytest.raises(KeyError, match="first"):
        queue.join()


def test_a_batch_grows_by_steps_and_shrinks_at_once():
    assert next_batch_size(2, points=2, seconds=0, seconds_wanted=1) == 8
    assert next_batch_size(100, points=100, seconds=9.5, seconds_wanted=1) == 10
    assert next_batch_size(100, points=100, seconds=1e6, seconds_wanted=1) == 1


def test_each_thread_captures_its_own_warnings_once():
    together = threading.Barrier(2, timeout=60)

    def capture(text):
        with capture_warnings() as messages:
            together.wait()
            warn(text)
            warn(text)
            together.wait()
        return messages

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(capture, ["one.", "two."])) == [["one."], ["two."]]


def test_captures_nest_and_leave_the_filters_as_they_were():
    with capture_warnings() as outer:
        with capture_warnings() as inner:
            warn("inner.")
        warn("outer.")
    assert (inner, outer) == (["inner."], ["outer."])
    with pytest.raises(ModelWarning):  # the tests make it an error
        warn("after.")
