"""Names for the array types in annotations.

Two of them name no type of number, as NumPy's newer stubs would then take no sum for a float.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Integers = NDArray[Any]
Flags = NDArray[np.bool_]
