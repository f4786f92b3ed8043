"""How large a value must be to count as an outlier, where tails may be heavy."""

import numpy as np

from streamid.arrays import Array
from streamid.validation import limits


def outlier_limit(sizes: Array) -> Array:
    """For each column, the size that its own tail reaches too rarely to be chance.

    The tail is taken as Pareto's, through the sizes that one value in ten and one in a hundred exceed. That is 16
    standard deviations for a Gaussian, and 220 scale units for Student's t with three degrees of freedom.
    """
    common, rare = np.quantile(sizes, [0.9, 0.99], axis=0) + 1e-300
    return np.asarray(rare * np.minimum(rare / common, 1e6) ** limits.TAIL_DECADES)
