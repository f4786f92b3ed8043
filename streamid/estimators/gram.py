"""The Gram matrix of lagged samples, which is all that OKID needs of a record."""

from dataclasses import dataclass

import numpy as np

from streamid.analysis.segments import Scaling, Segments
from streamid.arrays import Array
from streamid.kernels.gram import accumulate


@dataclass
class LagSums:
    """The Gram matrix's first block row, over the rows that have `horizon` unbroken rows before them."""

    products: Array
    sums: Array
    count: int = 0

    @classmethod
    def empty(cls, channels: int, horizon: int) -> "LagSums":
        """The sums over no rows."""
        return cls(np.zeros((channels, (horizon + 1) * channels)), np.zeros(channels))

    @classmethod
    def of(cls, samples: Segments, horizon: int) -> "LagSums":
        """The sums over all of `samples`."""
        sums = cls.empty(samples.z.shape[1], horizon)
        for part in samples.parts():
            sums.add(part)
        return sums

    @property
    def horizon(self) -> int:
        """The number of past rows."""
        return len(self.products[0]) // len(self.sums) - 1

    def add(self, z: Array) -> None:
        """Take in the rows of `z` after the first `horizon`, which serve only as their past."""
        self.count += accumulate(z, 1.0, self.products, self.sums)

    def remove(self, z: Array) -> None:
        """Undo `add`."""
        self.count -= accumulate(z, -1.0, self.products, self.sums)


def lagged_covariance(sums: LagSums, samples: Segments, scaling: Scaling | None = None) -> Array:
    """The covariance of ``[z[k], z[k-1], ..., z[k-horizon]]``, rebuilt from its first block row.

    The matrix is block Toeplitz but for the ends of each segment, which `samples` supplies. If the sums were
    taken before `scaling` made `samples`, give it.
    """
    channels, lags = len(sums.sums), sums.horizon + 1
    offset, scale = (np.zeros(channels), np.ones(channels)) if scaling is None else (scaling.offset, scaling.scale)
    parts = [part for part in samples.parts() if len(part) >= lags]
    heads = np.array([part[lags - 2 :: -1] for part in parts]) + offset / scale
    tails = np.array([part[:-lags:-1] for part in parts]) + offset / scale
    means = np.cumsum(np.vstack([sums.sums / scale, (heads - tails).sum(axis=0)]), axis=0).ravel() / sums.count
    heads, tails = heads.reshape(len(parts), -1), tails.reshape(len(parts), -1)
    edges = heads.T @ heads - tails.T @ tails

    gram = np.empty((lags * channels, lags * channels))
    newest_first = sums.products.reshape(channels, lags, channels)[:, ::-1] / scale
    gram[:channels] = newest_first.reshape(channels, -1) / scale[:, None]
    gram[channels:, :channels] = gram[:channels, channels:].T
    for at in range(channels, len(gram), channels):
        gram[at : at + channels, channels:] = gram[at - channels : at, :-channels] + edges[at - channels : at]
    return np.asarray(gram / sums.count - np.outer(means, means))
