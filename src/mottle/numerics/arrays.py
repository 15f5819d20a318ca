"""The types of array that mottle passes around."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    Sparse: TypeAlias = csr_array
else:
    Sparse = Any  # SciPy is slow to import, and this is only an annotation

Array = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
InexactArray = NDArray[np.inexact[Any]]  # real or complex, as its input was
BoolArray = NDArray[np.bool_]
IndexArray = NDArray[np.intp]

ROUND_OFF = float(np.finfo(np.float64).eps)
