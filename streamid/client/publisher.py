"""The rig's end of the protocol."""

import atexit
import math
import uuid
import warnings
from collections.abc import Mapping, Sequence
from typing import Self

from numpy.typing import ArrayLike

from streamid import wire
from streamid.addresses import DEFAULT_SAMPLES
from streamid.arrays import Array, real_array, sample_period, sample_table
from streamid.client.options import seconds, whole
from streamid.client.outbox import Outbox
from streamid.errors import ConfigError, DataError, EndpointError
from streamid.io import Security
from streamid.wire.samples import MAX_CHANNELS

ROWS_PER_MESSAGE = 1000  # a long batch is split, so that no message nears the size limit or holds up other rigs
FEW = 8  # a 1-D array this short is as likely one sample of several channels as several samples of one


class Publisher:
    """Sends a rig's samples to a service. Use it from one thread at a time, in the process that made it.

    Parameters
    ----------
    rig : str
        The rig's name.
    dt : float
        Seconds per sample.
    endpoint : str, optional
        Where to bind; the port may be ``*``.
    inputs, outputs : sequence of str, optional
        Channel names.
    units : mapping of str to str, optional
        The unit of each channel, by name.
    bind : bool, optional
        False connects instead, to a service started with ``--bind-samples``.
    backlog : int, optional
        Samples kept while nothing is subscribed. The oldest batches are dropped first.
    linger : float, optional
        Seconds that `close` waits for a subscriber to take what was kept, and again for it to leave.
    security : Security, optional
        Keys, for a service that has them. Binding beyond loopback needs it.

    Examples
    --------
    >>> with streamid.Publisher("beam", dt=0.004, inputs=["force"], outputs=["tip", "root"]) as rig:
    ...     rig.send(0.3, [1.2, -0.7])
    """

    def __init__(
        self,
        rig: str,
        dt: float,
        *,
        endpoint: str = DEFAULT_SAMPLES,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        units: Mapping[str, str] | None = None,
        bind: bool = True,
        backlog: int = 50_000,
        linger: float = 1.0,
        security: Security | None = None,
    ) -> None:
        self._dt = sample_period(dt)
        self._inputs, self._outputs, self._units = _names(inputs, "inputs"), _names(outputs, "outputs"), _units(units)
        self._channels = {key: len(names) for key, names in (("u", self._inputs), ("y", self._outputs)) if names}
        self._run = uuid.uuid4().hex[:16]
        self._seq = 0
        self._origin: float | None = None  # the sender's clock at sample 0, once it has given a time
        self._outbox = Outbox(
            wire.samples_topic(rig),
            endpoint,
            bind=bind,
            backlog=whole(backlog, "backlog"),
            linger=seconds(linger, "linger"),
            security=security,
        )
        atexit.register(self.close)  # a script that never closes still delivers its last samples

    @property
    def endpoint(self) -> str:
        """The endpoint in use, with the real port in place of ``*``."""
        return self._outbox.endpoint

    @property
    def dropped(self) -> int:
        """Samples given up because nothing took them in time."""
        return self._outbox.dropped

    def wait(self, timeout: float | None = None) -> bool:
        """Block until something subscribes to this rig, or for `timeout` seconds. Returns whether it has."""
        return self._outbox.wait(math.inf if timeout is None else seconds(timeout, "timeout"))

    def send(
        self,
        u: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        t: float | None = None,
        seq: int | None = None,
        dither: ArrayLike | None = None,
    ) -> None:
        """Queue one sample or a batch. It never waits for the service, and keeps no reference to the arrays.

        Parameters
        ----------
        u, y : array_like, optional
            Inputs and outputs, samples x channels, with NaN or None for a missing reading. One of the two may be left
            out when another device sends it. A 1-D array is one channel, unless the rig is known from its names or an
            earlier batch to have several, or `u` and `y` differ in length; then it is one sample.
        t : float, optional
            The sender's clock at the first row, seconds. If left out, time runs on from the last `t`, or from 0.
        seq : int, optional
            Index of the first row. Give it to tell the service that samples were skipped.
        dither : array_like, optional
            Like `u`: the part of it that owes nothing to the outputs, such as added noise or feed-forward. Under
            feedback it lets the service tell the plant from its controller.

        Raises
        ------
        DataError
            If the arrays do not fit each other or the rig. Nothing is then sent.
        """
        if self._outbox.closed:
            raise EndpointError("this Publisher is closed; send inside its `with` block, or make a new one")
        first = self._seq if seq is None else whole(seq, "seq")
        origin = self._origin if t is None else _time(t) - first * self._dt
        tables = self._tables({key: real_array(given, key) for key, given in (("u", u), ("y", y)) if given is not None})
        rows = len(next(iter(tables.values())))
        if rows:
            if dither is not None:
                tables["dither"] = _like_inputs(real_array(dither, "dither"), tables.get("u"))
            batch = []
            for start in range(0, rows, ROWS_PER_MESSAGE):
                stop = min(start + ROWS_PER_MESSAGE, rows)
                part = {key: table[start:stop] for key, table in tables.items()}
                batch.append((self._body(part, first + start, origin), stop - start))
            self._outbox.put(batch)
            self._channels |= {key: table.shape[1] for key, table in tables.items()}
            self._seq, self._origin = first + rows, origin

    def close(self) -> None:
        """Deliver what is queued, as far as `linger` allows, and free the endpoint."""
        atexit.unregister(self.close)
        self._outbox.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _tables(self, arrays: dict[str, Array]) -> dict[str, Array]:
        if not arrays:
            raise DataError("there is nothing to send; give u, y or both")
        if not any(array.size for array in arrays.values()):
            return {key: array.reshape(0, 0) for key, array in arrays.items()}  # a poll that found no new samples
        one_sample = self._is_one_sample(arrays)
        tables = {
            key: sample_table(
                array.reshape(1, -1) if one_sample and array.ndim < 2 else array, key, self._channels.get(key)
            )
            for key, array in arrays.items()
        }
        if len({len(table) for table in tables.values()}) > 1:
            raise DataError(f"u has {len(tables['u'])} samples and y has {len(tables['y'])}; give the same number")
        for key, table in tables.items():
            if table.shape[1] > MAX_CHANNELS:
                raise DataError(
                    f"{key} would have {table.shape[1]} channels, and {MAX_CHANNELS} is the most; "
                    "give samples x channels, with as many samples in u as in y"
                )
        return tables

    def _is_one_sample(self, arrays: dict[str, Array]) -> bool:
        """Whether the flat arrays among these run across channels rather than along time."""
        lengths = {len(array) if array.ndim else 1 for array in arrays.values()}
        if any(array.ndim > 1 for array in arrays.values()):
            return all(len(array) == 1 for array in arrays.values() if array.ndim > 1)
        known = [self._channels[key] for key in arrays if key in self._channels]
        if len(lengths) > 1 or lengths == {1} or max(known, default=1) > 1:
            return True
        if not known and (length := lengths.pop()) <= FEW:
            warnings.warn(
                f"a 1-D array is taken as {length} samples of one channel; for one sample of {length} channels, "
                "give the Publisher inputs= and outputs=, or send a row: [[...]]",
                stacklevel=4,
            )
        return False

    def _body(self, tables: dict[str, Array], seq: int, origin: float | None) -> bytes:
        # Names go in every message, since a service may start, or start again, at any of them.
        return wire.encode_samples(
            wire.Samples(
                u=tables.get("u"),
                y=tables.get("y"),
                dt=self._dt,
                seq=seq,
                t=None if origin is None else origin + seq * self._dt,
                run=self._run,
                inputs=self._inputs,
                outputs=self._outputs,
                units=self._units,
                dither=tables.get("dither"),
            )
        )


def _like_inputs(dither: Array, u: Array | None) -> Array:
    if u is None:
        raise DataError("dither is a part of u, and there is no u; send it from the device that has the inputs")
    flat = dither.ndim < 2 and dither.size == u.size and 1 in u.shape  # one sample, or one channel
    if not flat and dither.shape != u.shape:
        given = " x ".join(map(str, dither.shape)) or "one number"
        raise DataError(f"dither is {given} and u is {len(u)} x {u.shape[1]}; give the same shape, with 0 for none")
    return dither.reshape(u.shape)


def _names(names: Sequence[str] | None, key: str) -> list[str] | None:
    if names is None:
        return None
    given = [names] if isinstance(names, str) else list(names) if hasattr(names, "__iter__") else None
    if given is None or not all(isinstance(name, str) for name in given) or len(set(given)) < len(given):
        raise ConfigError(f"{key} is {names!r}; give a list with a distinct name, as text, for each channel")
    return [str(name) for name in given]


def _units(units: Mapping[str, str] | None) -> dict[str, str] | None:
    if units is None:
        return None
    if not isinstance(units, Mapping) or not all(isinstance(text, str) for text in (*units, *units.values())):
        raise ConfigError(f"units is {units!r}; give a map from channel name to unit, such as {{'force': 'N'}}")
    return dict(units)


def _time(t: float) -> float:
    time = real_array(t, "t")
    if time.size != 1 or not math.isfinite(time.item()):
        raise DataError("t must be one finite number: the sender's clock at the first row, in seconds")
    return float(time.item())
