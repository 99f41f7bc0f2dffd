"""Type names shared by all layers."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Seed: TypeAlias = int | np.random.Generator | None
Progress: TypeAlias = Callable[[str, int, int], None]  # (what is running, steps done, steps in all)
