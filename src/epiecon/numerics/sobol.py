"""Points that fill a cube evenly."""

import numpy as np

from epiecon.numerics.arrays import Floats


def unit_cube(count: int, dimensions: int, rng: np.random.Generator, edges: float = 0.0) -> Floats:
    """Sobol points, with the share `edges` of each coordinate pressed onto the two faces."""
    from scipy.stats import qmc  # slow to import, and the classical commands seldom need it

    points = qmc.Sobol(dimensions, rng=rng).random_base2(int(np.ceil(np.log2(max(count, 1)))))
    return ((points[:count] - edges / 2) / (1 - edges)).clip(0, 1)
