"""What regressions say of a rig before its plant is fitted: its delay, its direct term, and whether it is in a loop."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.estimation.estimate import Depth, Start
from streamid.estimation.gate.criteria import Assessment, assess
from streamid.estimation.gate.excitation import answered_share, is_scanning
from streamid.estimation.modes import Kinds
from streamid.estimation.preprocess.dataset import SHORTEST_SEGMENT, Dataset, Settings
from streamid.estimation.preprocess.delay import response_onset
from streamid.estimation.preprocess.feedback import Loop
from streamid.estimation.preprocess.feedthrough import Direct, has_term, whose_direct_term
from streamid.estimation.segments import Scaling, Segments
from streamid.estimation.spectra.band import find_band
from streamid.estimation.spectra.welch import spectrum
from streamid.estimation.system import System

_FEEDBACK_LAGS = 12
_LEAST_FEEDBACK = 0.01  # in a loop whose ample dither or scan hides it


class Rig(NamedTuple):
    """The samples, and what regressions say of the rig before a plant is fitted."""

    data: Dataset
    excerpt: Dataset
    scaling: Scaling
    settings: Settings
    onset: int | None
    direct: Direct
    in_loop: bool  # that is known from elsewhere
    fed_back: float  # the share of the inputs' innovation that seems to be feedback
    loop: Loop | None  # if its dither was sent

    @classmethod
    def of(
        cls,
        data: Dataset,
        samples: Segments,
        scaling: Scaling,
        settings: Settings,
        start: Start | None,
        depth: Depth,
        lead: bool,
    ) -> "Rig":
        """`samples` are those of the data's excerpt. If they may `lead`, the outputs can come before the inputs."""
        excerpt, onset = data.excerpt(), settings.delay if start is None or depth == Depth.FULL else start.delay
        at_once = onset == 0
        if onset is None:
            onset = response_onset(samples, may_lead=lead and not excerpt.in_loop and settings.feedthrough is not False)
            at_once = onset in (None, 0, 1)
        direct: Direct = "plant" if settings.feedthrough else "either" if settings.feedthrough is None else "none"
        if direct == "either" and at_once:
            direct = start.direct if start is not None and not start.delay else direct
            if direct == "either" or depth == Depth.FULL:
                direct = whose_direct_term(samples, settings.band, _dithered(excerpt, scaling, data.inputs), direct)
        in_loop, loop = excerpt.in_loop or bool(start and start.in_loop), None
        if excerpt.in_loop and (regressed := _dithered(excerpt, scaling, 0)):
            loop = Loop.of(regressed, data.inputs, max(onset or 0, 0))
        answered = answered_share(samples, _FEEDBACK_LAGS, direct=has_term(direct), expected=in_loop)
        fed_back = max(answered * ((onset or 0) >= 0), _LEAST_FEEDBACK * (excerpt.in_loop or is_scanning(samples)))
        return cls(data, excerpt, scaling, settings, onset, direct, in_loop, fed_back, loop)

    def assessed(
        self,
        system: System,
        kinds: Kinds,
        samples: Segments,
        delay: int,
        spread: Callable[[Array], Array] | None = None,
    ) -> Assessment:
        """What the gate says of a model of these samples."""
        found = spectrum(samples)
        band = find_band(found, len(samples), self.settings.band)
        return assess(system, kinds, samples, found, band, delay, in_loop=self.in_loop, spread=spread)


def _dithered(data: Dataset, scaling: Scaling, inputs: int) -> Segments | None:
    """The samples with the dither first. It counts among their inputs, along with so many channels after it."""
    dithers = int(np.count_nonzero(data.dither_sizes))
    return Segments.cut(data.dithered(scaling), dithers + inputs, SHORTEST_SEGMENT) if dithers else None
