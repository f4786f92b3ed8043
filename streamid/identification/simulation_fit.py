"""A model fitted on its simulation error, for samples that no linear model of a practical order explains fully.

The prediction error of such samples is dominated by their smallest details. Its minimiser spends states on those,
often has spurious unstable poles, and can simulate badly.
"""

from collections.abc import Callable, Iterable

import numpy as np

from streamid.analysis.predictor import Fit, Predictor, evaluate
from streamid.analysis.segments import Segments
from streamid.analysis.system import System
from streamid.estimators.polish import polish
from streamid.estimators.residual_gain import with_residual_gain
from streamid.identification.order import affordable_horizon, longest_horizon, reduced

_STEPS = 5
_SHRINK = 0.8  # of the order, at each step down
_WORTH_THE_STATES = 1.15  # a smaller model is preferred until it leaves this many times more unexplained


def fit_simulation(system: System, samples: Segments, steps: int = _STEPS) -> Fit:
    """`system` with unstable poles reflected into the unit circle, polished on its simulation error."""
    start = Predictor.near(system._replace(K=np.zeros(system.K.shape)), samples, simulated=True).balanced()
    return polish(evaluate(start, samples, np.eye(len(system.C)), simulated=True), samples, steps)


def plant_of(fit: Fit) -> System:
    """The system of a fit, in modal form."""
    return fit.predictor.system(fit.S).modal()


def best_simulation(
    starts: Iterable[System], samples: Segments, missed: Callable[[System], float], *, may_shrink: bool
) -> tuple[int, System]:
    """The best of these starts once polished, by the share that it has `missed`, with no more states than pay.

    Returns the number of the start too.
    """
    fits = [plant_of(fit_simulation(start, samples)) for start in starts]
    shares = [missed(system) for system in fits]
    # Among equals, the fewest states.
    number = min(
        range(len(fits)), key=lambda k: (shares[k] > _WORTH_THE_STATES * min(shares), len(fits[k].A), shares[k])
    )
    best, least = fits[number], min(shares)
    while may_shrink and len(best.A) > 2:
        smaller = plant_of(fit_simulation(reduced(best, max(int(_SHRINK * len(best.A)) // 2 * 2, 2)), samples))
        if not (share := missed(smaller)) <= _WORTH_THE_STATES * least:
            break
        best, least = smaller, min(least, share)
    return number, best


def with_gain(system: System, samples: Segments) -> System:
    """A stable system with the best Kalman gain that its residuals give."""
    longest = affordable_horizon(samples, longest_horizon(len(system.C)))
    for horizon in sorted({longest, max(longest // 3, 1), max(longest // 10, 1)}):
        system = with_residual_gain(system, samples, horizon)
    return system
