"""A seeded family of random rigs with known answers, for tests and benchmarks. It is not public."""

import zlib

import numpy as np

from streamid.errors import ConfigError
from streamid.simulators.family import closed_loop, experiments, loops, open_loop
from streamid.simulators.family.random_rig import RandomRig

__all__ = ["CLOSED_LOOP", "OPEN_LOOP", "RandomRig", "draw"]

OPEN_LOOP = tuple(experiments.KINDS)
CLOSED_LOOP = tuple(loops.KINDS)


def draw(kind: str, seed: int, samples: int | None = None, **traits: object) -> RandomRig:
    """A new plant, rate and instruments of this kind, and a record of them from rest.

    Parameters
    ----------
    kind : str
        One of `OPEN_LOOP` or `CLOSED_LOOP`.
    seed : int
        Fixes the rig, whatever the length of its record.
    samples : int, optional
        10,000 by default; 1,250 for "thermal", and 80 periods of the lowest mode for "oversampled".
    **traits
        For a closed loop, these fix what the seed would choose, and leave the other choices as they are:

        - `law`: "pid", "lead", "notch", "lqg" or "static", as far as the kind has it.
        - `lag`: 0 if the law answers in the same sample, or 1 if later.
        - `dither`: "none", "faint", "ample", or "stops" for ample until half way.
        - `given`: what the user supplies, which is "feedthrough", "dither" or "nothing".

    Examples
    --------
    >>> rig = draw("levitator", 3, dither="ample", given="feedthrough")
    >>> rig.u.shape, rig.settings, round(rig.explained(rig.plant))
    ((10000, 1), {'feedthrough': False}, 100)
    """
    if kind not in OPEN_LOOP + CLOSED_LOOP:
        raise ConfigError(f"kind is {kind!r}; choose from {', '.join(OPEN_LOOP + CLOSED_LOOP)}")
    if seed < 0:
        raise ConfigError(f"seed is {seed}; give a whole number, 0 or more")
    if samples is not None and samples < 100:
        raise ConfigError(f"samples is {samples}; give 100 or more, since noise is sized by the record")
    seeds = np.random.SeedSequence([zlib.crc32(kind.encode()), seed])
    if kind in CLOSED_LOOP:
        return closed_loop.run(kind, loops.KINDS[kind], seeds, samples, traits)
    if traits:
        raise ConfigError(f"{kind} has no loop, so {', '.join(traits)} means nothing; leave it out")
    return open_loop.run(kind, experiments.KINDS[kind], seeds, samples)
