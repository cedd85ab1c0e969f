"""Names for the kinds of NumPy array that are passed around."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Spectrum = NDArray[np.complex128]
