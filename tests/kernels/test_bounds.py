"""No kernel reaches outside its arrays. Here each array ends at a page that may not be touched."""

import ctypes
import mmap
import os

import numpy as np
import pytest
from helpers import last, model

from mottle.kernels import machine
from mottle.stepping import history

pytestmark = pytest.mark.skipif(os.name != "posix", reason="protects pages with mprotect")


def fenced(at_end):
    def allocate(size, dtype, stagger=0):
        length, page = size * np.dtype(dtype).itemsize, mmap.PAGESIZE
        room = -(-length // page) * page
        memory = np.frombuffer(mmap.mmap(-1, room + 2 * page), np.uint8)
        for fence in (0, page + room):
            assert (
                ctypes.CDLL(None).mprotect(ctypes.c_void_p(memory.ctypes.data + fence), ctypes.c_size_t(page), 0) == 0
            )
        start = page + (room - length) * at_end
        return memory[start : start + length].view(dtype)

    return allocate


@pytest.mark.parametrize("boundary", ["periodic", {"slope": "0.1 - u"}])
@pytest.mark.parametrize(
    ("cells", "term"),
    [
        ([1], "shift(u, 16)"),
        ([67], "shift(u, -134) + at(u, 66) + delay(u, 0.25)"),
        ([1, 9], "shift(u, -16, 16) + laplace(laplace(u))/99"),
        ([9, 1], "shift(u, 16, -16)"),
        ([2, 1, 3], "shift(u, 16, -16, 16) + shift(u, -16, 16, -16)"),
        ([96, 301], "shift(u, 2, 0) + shift(u, 0, -9)"),
        ([33, 41, 19], "shift(u, 0, 2, 0)"),
    ],
)
def test_far_shifts_and_thin_axes_stay_inside(monkeypatch, cells, term, boundary):
    run = {"dt": 0.1, "method": "euler", "until": 2, "frames": 2}
    built = model(f"du/dt = laplace(u) + {term} - u", {"u": "rand()"}, run=run, cells=cells, boundary=boundary)
    usual = last(built)
    for at_end in (False, True):
        for module in (machine, history):
            monkeypatch.setattr(module, "aligned", fenced(at_end))
        np.testing.assert_array_equal(last(built), usual)
