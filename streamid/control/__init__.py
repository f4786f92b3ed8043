"""From a model to a law that is safe on the real plant, and the excitation that gets there. None of it needs numba."""

from streamid.control.certificate import Certificate, certify
from streamid.control.design import Design, lqg
from streamid.control.dither import Dither

__all__ = ["Certificate", "Design", "Dither", "certify", "lqg"]
