"""Models whose bound is given, and a judge of loops that shares no code with the product."""

import numpy as np

from streamid import Model
from streamid.simulators.family.system import LinearSystem


def bounded(plant, radius, hertz=None, **fields):
    """`plant` as a model, with a `radius` that is a number, or one for each of `hertz`."""
    hertz = np.array([0, 0.5 / plant.dt]) if hertz is None else np.array(hertz, float)
    outputs, inputs = np.shape(plant.D)
    radius = np.broadcast_to(
        np.reshape(radius, (-1, 1, 1)) if np.ndim(radius) < 3 else radius, (len(hertz), outputs, inputs)
    )
    bound = {"hertz": hertz, "radius": radius, "coherence": np.ones((len(hertz), outputs))}
    return Model(plant.A, plant.B, plant.C, plant.D, plant.dt, bound=bound, **fields)


def exact(plant, radius=0.1, hertz=None, **fields):
    """The same, with the plant's own Kalman filter."""
    K, S = plant.kalman()
    return bounded(plant, radius, hertz, **{"K": K, "S": S} | fields)


def matrices(system):
    return LinearSystem(*(np.array(getattr(system, name), float) for name in "ABCD"))


def true_loop(plant, law, delay=0):
    """From (added to the command, force, sensor noise) to (u, y)."""
    return matrices(plant).late(delay).closed(matrices(law))


def is_stable(plant, law, delay=0):
    return bool(abs(np.linalg.eigvals(true_loop(plant, law, delay).A)).max() < 1)
