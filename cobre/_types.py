"""Array types and the one unit conversion that everything shares."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]

HM3_PER_M3S_HOUR = 0.0036
"""The volume of one m3/s kept up for an hour."""
