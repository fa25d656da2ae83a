"""The sexes and ages that every array is laid out on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[Any]
type Tensor = Any
"""A NumPy array or a PyTensor variable, in functions that serve both."""

SEXES = ("female", "male")
FEMALE, MALE = 0, 1

OPEN_AGE = 100
"""The last age stands for everyone of this age or older."""

AGES = np.arange(OPEN_AGE + 1)

GROSS = ("immigration", "emigration")
NET = ("net_migration",)
"""The flows in which migration can be stated."""
