"""Models of rigs whose forces are not measured."""

from typing import NamedTuple

import numpy as np

from streamid.estimation.noise.gain import innovations, kalman, with_best_gain
from streamid.estimation.noise.levels import levelled
from streamid.estimation.noise.prediction import Predicted, best_predictor
from streamid.estimation.preprocess.dataset import Settings
from streamid.estimation.segments import Segments
from streamid.estimation.spectra.band import stride_for, thinned
from streamid.estimation.system import System
from streamid.model.modal import blocks_of, logarithm, modal_matrix

_OUTGROWN = 0.8 * np.pi  # the angle, once thinned, from which the band needs more samples
_STEPS = 3


class Ambient(NamedTuple):
    """A model of `samples` that were thinned by `stride`, so that a regression's lags span its modes."""

    model: Predicted
    samples: Segments
    stride: int

    @classmethod
    def of(
        cls, samples: Segments, settings: Settings, highest: float, earlier: tuple[System, int] | None, *, search: bool
    ) -> "Ambient":
        """The best model up to the `highest` angle. An `earlier` one keeps its stride for as long as that suits."""
        start, stride = None, stride_for(highest, len(samples))
        if (
            earlier
            and (earlier[1] == 1 or earlier[1] * highest <= _OUTGROWN)
            and not (search and stride >= 2 * earlier[1])
        ):
            start, stride = earlier
        low = levelled(thinned(samples, stride))
        return cls(best_predictor(low, settings, start, search=search, direct=False), low, stride)

    def at_full_rate(self, samples: Segments) -> System:
        """Poles and shapes carry over to the stream's own `samples`, and the gain is fitted to them afresh."""
        (system, kinds, *_), stride = self.model, self.stride
        if stride == 1:
            return system
        blocks, lasting = blocks_of(system.A), kinds.tones | kinds.drifts
        poles = np.exp(logarithm(np.where(blocks.paired, blocks.poles, abs(blocks.poles))) / stride)
        system = system._replace(A=modal_matrix(blocks._replace(poles=poles)))
        noise = stride * innovations(system._replace(K=system.K / stride))
        return with_best_gain(kalman(system, samples, noise, lasting), samples, lasting, _STEPS).system
