"""How large a value must be to count as an outlier, where tails may be heavy."""

import numpy as np
from scipy import special

from streamid.arrays import Array, quantiles
from streamid.estimation.gate import limits


def outlier_limit(sizes: Array) -> Array:
    """For each column, the size that its own tail reaches too rarely to be chance.

    The weight of the tail shows in the sizes that one value in ten and one in a hundred exceed. The limit is 8 standard
    deviations for a Gaussian; for Student's t it is 20 scale units with ten degrees of freedom, and 450 with three.
    """
    common, rare = (each + 1e-300 for each in quantiles(sizes, 0.9, 0.99))
    heaviness = np.clip(rare / common / (special.ndtri(0.995) / special.ndtri(0.95)), 1, 1e6)
    return np.asarray(limits.OUTLYING * rare / special.ndtri(0.995) * heaviness**limits.TAIL_POWER)
