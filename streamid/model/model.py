"""A discrete state-space model with its Kalman gain, in the user's units."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamid.arrays import Array, ComplexArray, Mask, channel_names, real_array, sample_period, sample_table
from streamid.errors import ConfigError, DataError
from streamid.model.bound import ResponseBound
from streamid.model.diagnostics import Diagnostics
from streamid.model.forms import Continuous, Matrices, filter_form, undo_hold, with_delay_states
from streamid.model.mode import Mode, every_mode


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model:
    """A plant and its steady-state Kalman predictor.

    ::

        f[k]   = u[k - delay] - u_offset
        e[k]   = y[k] - y_offset - C x[k] - D f[k]
        x[k+1] = A x[k] + B f[k] + K e[k]

    Parameters
    ----------
    A, B, C, D : array_like
        States x states, states x inputs, outputs x states and outputs x inputs.
    dt : float
        Seconds per sample.
    K : array_like, optional
        The predictor gain, states x outputs. Zero by default.
    S : array_like, optional
        Covariance of `e`, outputs x outputs. None if unknown.
    delay : int
        Samples by which the outputs lag the inputs, beyond the dynamics.
    u_offset, y_offset : array_like, optional
        The operating point, one number per channel. Zero by default.
    inputs, outputs : sequence of str, optional
        Channel names; ``u1, u2, ...`` and ``y1, y2, ...`` by default.
    modes : sequence of Mode, optional
        The structure's modes. Every pole pair of `A` by default.
    tones : sequence of float
        Hz of steady disturbances that the inputs do not drive.
    diagnostics : Diagnostics, optional
        Fit, whiteness and warnings, on a model from stored records.
    band : (float, float), optional
        Hz between which the model was fitted and judged. None if unknown.
    bound : mapping, optional
        What `response_bound` interpolates, as `to_dict` gives it. The attribute has `hertz`, `radius` and `coherence`.
    unused : sequence of str
        Outputs that the model goes on without. Their columns of `K` are zero, and their readings may be missing.
    doubtful : sequence of Mode
        The other lightly damped pole pairs of `A`, which the samples do not support as modes. Their ids are 0.
    friction : array_like, optional
        For each input, how much of it Coulomb friction takes. The matrices, the response and its bound are those of
        the plant without that. Zero by default.

    Examples
    --------
    >>> model = Model([[0.5]], [[1.0]], [[1.0]], [[0.0]], dt=0.01)
    >>> model.simulate([1, 0, 0]).ravel().tolist()
    [0.0, 1.0, 0.5]
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float
    K: Array
    S: Array | None
    delay: int
    u_offset: Array
    y_offset: Array
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    modes: tuple[Mode, ...]
    tones: tuple[float, ...]
    diagnostics: Diagnostics | None
    band: tuple[float, float] | None
    bound: ResponseBound | None
    unused: tuple[str, ...]
    doubtful: tuple[Mode, ...]
    friction: Array

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike,
        dt: float,
        *,
        K: ArrayLike | None = None,
        S: ArrayLike | None = None,
        delay: int = 0,
        u_offset: ArrayLike | None = None,
        y_offset: ArrayLike | None = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        modes: Iterable[Mode] | None = None,
        tones: Iterable[float] = (),
        diagnostics: Diagnostics | None = None,
        band: ArrayLike | None = None,
        bound: ResponseBound | Mapping[str, Any] | None = None,
        unused: Iterable[str] = (),
        doubtful: Iterable[Mode] = (),
        friction: ArrayLike | None = None,
    ) -> None:
        states = len(np.atleast_2d(real_array(A, "A")))
        n_inputs = real_array(B, "B").size // max(states, 1)
        n_outputs = len(np.atleast_2d(real_array(C, "C")))
        if not states or not real_array(A, "A").size:
            raise DataError("A is empty; a model needs at least one state")
        A, C, dt = _fixed(A, "A", states, states), _fixed(C, "C", n_outputs, states), sample_period(dt)
        try:
            delay = operator.index(delay)
        except TypeError:
            raise DataError(f"delay is {delay!r}; give a whole number of samples") from None
        vars(self).update(
            A=A,
            B=_fixed(B, "B", states, n_inputs),
            C=C,
            D=_fixed(D, "D", n_outputs, n_inputs),
            dt=dt,
            K=_fixed(K, "K", states, n_outputs),
            S=None if S is None else _fixed(S, "S", n_outputs, n_outputs),
            delay=delay,
            u_offset=_fixed(u_offset, "u_offset", n_inputs),
            y_offset=_fixed(y_offset, "y_offset", n_outputs),
            inputs=channel_names(inputs, "inputs", n_inputs),
            outputs=channel_names(outputs, "outputs", n_outputs),
            modes=every_mode(A, C, dt) if modes is None else tuple(modes),
            tones=tuple(map(float, tones)),
            diagnostics=diagnostics,
            band=None if band is None else _edges(band),
            bound=None if bound is None else ResponseBound.from_dict(bound, n_outputs, n_inputs),
            unused=(unused,) if isinstance(unused, str) else tuple(map(str, unused)),
            doubtful=tuple(doubtful),
            friction=_fixed(friction, "friction", n_inputs),
        )
        if strangers := [name for name in self.unused if name not in self.outputs]:
            raise DataError(f"unused names {strangers[0]!r}, which is no output; choose from {', '.join(self.outputs)}")

    def __repr__(self) -> str:
        hertz = ", ".join(f"{mode.frequency:.4g}" for mode in self.modes)
        sizes = f"order {len(self.A)}, {len(self.inputs)} in, {len(self.outputs)} out, dt {self.dt:g} s"
        return f"<Model: {sizes}, " + (f"modes at {hertz} Hz>" if hertz else "no modes>")

    def simulate(self, u: ArrayLike) -> Array:
        """The outputs that `u` (samples x inputs) gives from rest at the operating point: samples x outputs.

        A missing input (NaN) counts as its offset.
        """
        inputs = sample_table(u, "u", len(self.inputs))
        return self._respond(inputs, np.full((len(inputs), len(self.outputs)), np.nan))

    def predict(self, u: ArrayLike | None, y: ArrayLike) -> Array:
        """Each row of `y` as predicted from the rows before it and from `u`: samples x outputs.

        A row with a missing reading (NaN) does not correct the state, unless that output is `unused`. `u` is None for
        a model without inputs.
        """
        outputs = sample_table(y, "y", len(self.outputs))
        inputs = sample_table(np.empty((len(outputs), 0)) if u is None else u, "u", len(self.inputs))
        if len(inputs) != len(outputs):
            raise DataError(f"u has {len(inputs)} samples and y has {len(outputs)}; give the same number of each")
        unused = ~used_outputs(self)
        outputs[:, unused] = self.y_offset[unused]
        return self._respond(inputs, outputs)

    def response(self, hertz: ArrayLike) -> ComplexArray:
        """The frequency response, with the delay: complex, frequencies x outputs x inputs.

        Examples
        --------
        >>> Model([[0.5]], [[1.0]], [[1.0]], [[0.0]], dt=0.01).response([0, 50]).real.ravel().round(2).tolist()
        [2.0, -0.67]
        """
        turns = np.exp(2j * np.pi * self.dt * _frequencies(hertz))
        response = np.full((len(turns), *self.D.shape), np.inf, complex)
        for at, z in enumerate(turns):
            with suppress(np.linalg.LinAlgError):  # right on a pole, as at 0 Hz for an integrator
                states = np.linalg.solve(z * np.eye(len(self.A)) - self.A, self.B)
                response[at] = (self.C @ states + self.D) * z**-self.delay
        return response

    def response_bound(self, hertz: ArrayLike) -> Array:
        """A radius about `response` that holds the true response at 95 % of frequencies or more, in the same shape.

        It covers noise, missing dynamics, and the nonlinear distortion at the level of excitation that was used. It is
        infinite where nothing is known: outside the `band`, and everywhere for a model that came without a bound.
        """
        wanted = _frequencies(hertz)
        return np.full((len(wanted), *self.D.shape), np.inf) if self.bound is None else self.bound.at(abs(wanted))

    def to_dict(self) -> dict[str, Any]:
        """The model in plain Python types, as it is published and saved."""
        plain = {field.name: getattr(self, field.name) for field in fields(self)}
        plain |= {key: value.tolist() for key, value in plain.items() if isinstance(value, np.ndarray)}
        plain |= {key: list(plain[key]) for key in ("inputs", "outputs", "tones", "unused")}
        plain |= {"band": self.band and list(self.band), "bound": self.bound and self.bound.to_dict()}
        del plain["diagnostics"]
        if self.diagnostics:
            plain["diagnostics"] = self.diagnostics.to_dict()
        return plain | {key: [mode.to_dict() for mode in plain[key]] for key in ("modes", "doubtful")}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Model":
        """The inverse of `to_dict`; it also takes a model or gain message, and ignores keys that it does not know."""
        if not isinstance(plain, Mapping):
            raise DataError(f"a model is a map with A, B, C, D and dt, not a {type(plain).__name__}")
        known = {field.name: plain[field.name] for field in fields(cls) if plain.get(field.name) is not None}
        if missing := [key for key in ("A", "B", "C", "D", "dt") if key not in known]:
            raise DataError(f"the model has no {', '.join(missing)}; give a map as Model.to_dict() makes it")
        try:
            for key in known.keys() & {"modes", "doubtful"}:
                known[key] = [Mode.from_dict(mode) for mode in known[key]]
            if "diagnostics" in known:
                known["diagnostics"] = Diagnostics.from_dict(known["diagnostics"])
            return cls(**known)
        except DataError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
            raise DataError(f"the model is malformed ({error!r}); give a map as Model.to_dict() makes it") from None

    def save(self, path: str | PathLike[str]) -> None:
        """Write it as ``.json``, ``.npz``, ``.mat`` or a C header (``.h``), or its modes as ``.csv`` or ``.uff``.

        An earlier file of that name is replaced only once the new one is whole.
        """
        from streamid.formats.model_files import disk, format_of

        disk.write_whole(path, self.to_bytes(format_of(path)))

    def to_bytes(self, format: str = "json") -> bytes:
        """What `save` would write, for `format` "json", "npz", "mat", "h", "csv" or "uff"."""
        from streamid.formats.model_files import encode

        return encode(self.to_dict(), format)

    @classmethod
    def load(cls, source: str | PathLike[str] | bytes) -> "Model":
        """The model in a JSON, NPZ or MAT file, given by its path or as its content."""
        from streamid.formats.model_files import decode, disk

        if isinstance(source, bytes):
            return cls.from_dict(decode(source, "the content"))
        return cls.from_dict(decode(disk.read_whole(source), str(source)))

    def to_scipy(self, *, continuous: bool = False, ignore_delay: bool = False) -> Any:
        """The plant from ``u - u_offset`` to ``y - y_offset``, as a `scipy.signal.StateSpace`.

        Parameters
        ----------
        continuous : bool
            Give the form of `to_continuous` instead of the discrete one.
        ignore_delay : bool
            Leave the delay out. Otherwise it becomes states after the model's own; one that cannot (a negative
            delay, or any in continuous time) is an error.
        """
        from scipy import signal

        return signal.StateSpace(*self._plant(continuous, ignore_delay), **({} if continuous else {"dt": self.dt}))

    def to_control(self, *, continuous: bool = False, ignore_delay: bool = False) -> Any:
        """The same as `to_scipy`, as a python-control `StateSpace` with the channels' names.

        python-control allows no dot in a name, so each becomes an underscore; names that repeat are left out.
        """
        try:
            import control
        except ImportError:
            raise ConfigError("to_control needs python-control; run: pip install 'streamid[control]'") from None
        sides = {side: [name.replace(".", "_") for name in getattr(self, side)] for side in ("inputs", "outputs")}
        labels = {side: names for side, names in sides.items() if len(set(names)) == len(names)}
        return control.ss(*self._plant(continuous, ignore_delay), 0 if continuous else self.dt, **labels)

    def to_continuous(self) -> Continuous:
        """The continuous plant that gives the same samples when its inputs are held between them.

        A negative real pole has no continuous twin: it becomes a pair at half the sample rate, with a warning and
        one more state. A pole at zero is an error.

        Returns
        -------
        named tuple
            `A`, `B`, `C`, `D`, `delay` in seconds, `u_offset` and `y_offset`.
        """
        matrices = undo_hold(self.A, self.B, self.C, self.D, self.dt)
        return Continuous(*matrices, self.delay * self.dt, self.u_offset, self.y_offset)

    def filter_gain(self) -> Array:
        """The gain `L` (states x outputs) for a filter that corrects and then predicts: ``K = A L``.

        ``x[k] + L e[k]`` is the state's estimate once ``y[k]`` is known. The predictions are always those of `K`; the
        corrected state is the optimal one only if process and sensor noise are uncorrelated.
        """
        return filter_form(self.A, self.K)

    def _plant(self, continuous: bool, ignore_delay: bool) -> Matrices:
        if not self.inputs:
            raise DataError("an output-only model has no plant to convert; use its A, K, C and S, or its modes")
        delay = 0 if ignore_delay else self.delay
        if delay < 0 or (delay and continuous):
            raise DataError(
                f"the model's delay is {delay} samples ({delay * self.dt:g} s), which a"
                f" {'continuous' if continuous else 'causal'} state space cannot hold;"
                " pass ignore_delay=True and allow for it yourself"
            )
        matrices = self.A, self.B, self.C, self.D
        return undo_hold(*matrices, self.dt) if continuous else with_delay_states(*matrices, delay)

    def _respond(self, u: Array, y: Array) -> Array:
        from streamid.kernels.observer import run_observer  # numba takes a moment to load

        source = np.arange(len(u)) - self.delay
        inside = (source >= 0) & (source < len(u))
        force = np.zeros(u.shape)
        force[inside] = np.nan_to_num(u[source[inside]] - self.u_offset, nan=0.0, posinf=0.0, neginf=0.0)
        A, B, C, D, K = (np.array(matrix) for matrix in (self.A, self.B, self.C, self.D, self.K))
        K[:, ~used_outputs(self)] = 0
        estimate = np.empty(y.shape)
        run_observer(A, B, C, D, K, force, y - self.y_offset, np.zeros(len(A)), estimate)
        return estimate + self.y_offset


def used_outputs(model: Model) -> Mask:
    """True for each output that is not among the model's `unused`."""
    return np.array([name not in model.unused for name in model.outputs], bool)


def _edges(band: ArrayLike) -> tuple[float, float]:
    edges = real_array(band, "band").ravel()
    if len(edges) != 2 or not 0 <= edges[0] < edges[1] < np.inf:
        raise DataError(f"band is {edges[:4].tolist()}; give two frequencies in Hz, (low, high), with 0 <= low < high")
    return float(edges[0]), float(edges[1])


def _frequencies(hertz: ArrayLike) -> Array:
    values = np.atleast_1d(real_array(hertz, "hertz"))
    if values.ndim > 1 or not np.isfinite(values).all():
        raise DataError("hertz must be one finite frequency, or a list of them")
    return values


def _fixed(values: ArrayLike | None, name: str, *shape: int) -> Array:
    """`values` as a finite, read-only array of this shape; None and a plain 0 fill it with zeros."""
    array = real_array(0 if values is None else values, name)
    if array.ndim == 0 and array == 0:
        array = np.zeros(shape)
    elif array.ndim < 2 and array.size == np.prod(shape) and (array.size in shape or not array.size):
        array = array.reshape(shape)
    if array.shape != shape:
        given, wanted = (" x ".join(map(str, sizes)) or "one number" for sizes in (array.shape, shape))
        raise DataError(f"{name} is {given}; the other matrices call for {wanted}")
    if not np.isfinite(array).all():
        raise DataError(f"{name} holds NaN or infinity; give finite numbers")
    array.flags.writeable = False
    return array
