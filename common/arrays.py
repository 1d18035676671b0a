"""Array types shared by all stages."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]
Cells = NDArray[np.float32]  # a spectrogram: many values, of which single precision is enough
