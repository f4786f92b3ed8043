"""A running controller that follows a rig's gains."""

import copy
from collections import deque
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from streamid.arrays import Array, real_array
from streamid.client.gain import Gain
from streamid.client.law import MEMORY, Designer, Review, RunningLaw, Sample, review_gain, review_interim
from streamid.client.options import seconds
from streamid.client.runaway import RunawayWatch
from streamid.errors import ConfigError, DataError
from streamid.model import Model

if TYPE_CHECKING:
    from streamid.control import Certificate, Design

# These holds say that the model cannot be tested or bettered just now. The others cast doubt on it or on the readings.
HARMLESS_HOLDS = frozenset({"uncertain", "excitation", "feedback", "frozen", "overload"})
_FADE = 50  # samples over which the step between two laws' commands is let out
_CATCH_UP = 4  # samples that a new observer takes for each real one, so that no call takes long
# The share of a law's `reduction` that its successor must promise: one model's wide bound is no reason to give up a
# certified law, and an uncertified one has probably lost half of its own.
_WORTHY, _WORTHY_OF_UNPROVEN = 0.9, 0.5


class GainSource(Protocol):
    def latest(self) -> Gain | None: ...

    def interim(self) -> Model | None: ...


class _Job(NamedTuple):
    future: Future[Review]
    backlog: deque[Sample]  # since it began
    of_gain: bool
    running: "Design | None"  # when it began


class Follower:
    """Runs a certified law from each valid gain, and your own law while there is none.

    Call `command` before each sample and `observe` after it, from one thread. Neither waits: laws are designed and
    certified on another thread. A new law and its observer take over together, at their full and certified gain, and
    the step in the command is let out over 50 samples.

    Parameters
    ----------
    gains : GainClient
    design : callable, optional
        Takes a model, and gives what `lqg` makes of it: ``lambda model: streamid.lqg(model, modes=model.modes[:2])``.
    grace : float, optional
        Seconds for which a law may go on **without a certificate**, as after a change of the plant. It is dropped
        sooner if its command grows to ten times its usual RMS, or if it is unstable on a newer model. The time starts
        again whenever it is certified on a model of the changed plant. With 0, no uncertified law ever runs.
    executor : concurrent.futures.Executor, optional
        Where to design. By default on a thread of the follower's own.

    Attributes
    ----------
    certificate : Certificate or None
        Of the running law, on the newest model. None under your own law, and while the plant is in doubt and has none.
    detail : str
        The `state` in words.

    Examples
    --------
    >>> with streamid.GainClient("truss") as gains, streamid.Follower(gains) as follower:
    ...     while True:
    ...         u, y = apply_and_measure(follower.command([0, 0]) + next_dither())
    ...         follower.observe(u, y)
    """

    def __init__(
        self,
        gains: GainSource,
        design: Designer | None = None,
        *,
        grace: float = 0.0,
        executor: Executor | None = None,
    ) -> None:
        if not all(callable(getattr(gains, name, None)) for name in ("latest", "interim")):
            raise ConfigError(f"gains is a {type(gains).__name__}; give a GainClient")
        if design is not None and not callable(design):
            raise ConfigError(f"design is a {type(design).__name__}; give a function of a model, such as streamid.lqg")
        self.certificate: Certificate | None = None
        self.detail = "waiting for a valid gain"
        self._gains, self._designer, self._grace = gains, design, seconds(grace, "grace")
        self._executor = executor or ThreadPoolExecutor(1, thread_name_prefix="streamid-design")
        self._owns_executor, self._closed = executor is None, False
        self._law: RunningLaw | None = None
        self._spare: RunningLaw | None = None  # certified, but so weak that it waits for the other's grace to end
        self._job: _Job | None = None
        self._reviewed: Model | None = None
        self._doubted = False  # the gain has been in doubt since it was last valid
        self._unproven_for: float | None = None  # seconds; None while the law is certified
        self._recent: deque[Sample] = deque(maxlen=MEMORY)
        self._watch, self._feedback = RunawayWatch(), np.zeros(0)
        self._step: Array | float = 0.0
        self._fading = 0

    @property
    def state(self) -> Literal["certified", "unproven", "fallback"]:
        """Whose the last command was: a certified law's, that of a law in its `grace`, or your own."""
        return "fallback" if self._law is None else "certified" if self._unproven_for is None else "unproven"

    @property
    def design(self) -> "Design | None":
        """The law that is running, or None for your own."""
        return None if self._law is None else self._law.design

    def command(self, fallback: ArrayLike) -> Array:
        """The input for the next sample, with the operating point and without dither.

        Parameters
        ----------
        fallback : array_like, shape (inputs,)
            What your own law asks for at this sample. Zeros suit a structure that is stable by itself.
        """
        own, before = np.atleast_1d(real_array(fallback, "fallback")), self._law
        inputs = len(own) if before is None else len(before.design.model.inputs)
        if own.shape != (inputs,) or not np.isfinite(own).all():
            raise DataError(f"fallback is {fallback!r:.80}; give one finite number for each input")
        gain = None if self._closed else self._gains.latest()
        self._heed(gain)
        self._collect()
        if gain is not None and self._job is None:
            self._request(gain, inputs)
        ran_away = self._end_grace()

        command = self._command_of(self._law, own)
        if self._law is not None:
            self._feedback = command - self._law.design.model.u_offset
        # An added signal leaves the loop the certified one. A blend of two laws, or half of one, would be another.
        if self._law is not before:
            step = self._command_of(before, own) + self._step * self._fading / _FADE - command
            self._step, self._fading = step, 0 if ran_away else _FADE
        return np.asarray(command + self._step * self._fading / _FADE)

    def observe(self, u: ArrayLike | None, y: ArrayLike | None, dither: ArrayLike | None = None) -> None:
        """Take the sample, as `Observer.step` does: the whole input that was applied, and the outputs.

        Give the `dither` too if its level varies, so that a rise in it is not taken for a runaway.
        """
        sample = (None if u is None else real_array(u, "u"), None if y is None else real_array(y, "y"))
        added = 0.0 if dither is None else np.nan_to_num(real_array(dither, "dither")).ravel()
        if self._law is not None:
            if np.size(added) not in (1, len(self._feedback)):
                raise DataError(f"dither has {np.size(added)} numbers; give one sample, with one for each input")
            self._law.step(*sample)
            dt = self._law.design.dt
            self._watch.note(self._feedback, added, dt, usual=self._unproven_for is None)
            if self._unproven_for is not None:
                self._unproven_for += dt
        if self._spare is not None:
            self._spare.step(*sample)
        if self._job is not None:
            self._job.backlog.append(sample)
        self._recent.append(sample)
        self._fading = max(self._fading - 1, 0)

    def close(self) -> None:
        """Stop designing. From then on `command` returns to your own law. The `GainClient` stays open."""
        self._closed, self._job, self._spare = True, None, None
        if self._owns_executor:
            self._executor.shutdown(cancel_futures=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _heed(self, gain: Gain | None) -> None:
        """A doubt voids all that rests on the gains before it, until one is valid again."""
        if gain is None:
            self._run(None, "the follower is closed" if self._closed else self.detail)
        elif gain.status == "valid":
            self._doubted = False
        elif gain.reason not in HARMLESS_HOLDS and not self._doubted:
            self._doubted, self._job, self._spare, self._reviewed = True, None, None, None
            self._lose_certificate(None, f"the gain is held for {gain.reason}")

    def _request(self, gain: Gain, inputs: int) -> None:
        """Have the newest model reviewed, unless it has been."""
        law, valid = self._law, gain.status == "valid" and not self._doubted
        model = gain.model if valid else self._gains.interim() if law is not None and self._doubted else None
        if model is None or model is self._reviewed:
            return
        self._reviewed = model
        if len(model.inputs) != inputs:
            self._spare = None
            self._run(None, f"the gain is for {len(model.inputs)} inputs, and the fallback for {inputs}")
            return
        if valid:
            start = (None, list(self._recent)) if law is None else (copy.copy(law.observer), [])
            future = self._executor.submit(review_gain, gain, self.design, self._designer, *start)
        else:
            future = self._executor.submit(review_interim, model, self.design)
        self._job = _Job(future, deque(), valid, self.design)

    def _collect(self) -> None:
        """Act on a review that has ended, once its observer has caught up."""
        job = self._job
        if job is None or not job.future.done():
            return
        try:
            review = job.future.result()
            if review.successor is not None:
                for _ in range(min(len(job.backlog), _CATCH_UP)):
                    review.successor.observer.step(*job.backlog.popleft())
                if job.backlog:
                    return
        except Exception as error:  # the user's executor has failed, or the samples do not fit this model
            review = Review(None, None, str(error) or type(error).__name__)
        self._job = None
        if job.running is not self.design:  # its grace has ended meanwhile
            review = review._replace(certificate=None)
        if job.of_gain:
            self._choose(review)
        elif review.certificate is not None:
            self._weigh_interim(review.certificate)

    def _choose(self, review: Review) -> None:
        """Between the running law, its successor and the user's own, on a valid gain."""
        law, (certificate, successor, trouble), self._spare = self._law, review, None
        share = _WORTHY if certificate else _WORTHY_OF_UNPROVEN
        worthy = law and successor and successor.design.reduction >= share * law.design.reduction
        if law is None or worthy or certificate is None or not certificate.nominal:
            self._run(successor, trouble)
        elif certificate.safe:
            self.certificate, self.detail, self._unproven_for = certificate, certificate.detail, None
        else:
            self._spare = successor
            self._lose_certificate(certificate, trouble or f"on the newest gain, the law is {certificate.detail}")

    def _weigh_interim(self, certificate: "Certificate") -> None:
        self.certificate, self.detail = certificate, f"on an early model of the changed plant, {certificate.detail}"
        if certificate.safe:
            self._unproven_for = 0.0
        elif not certificate.nominal:
            self._run(None, self.detail)

    def _lose_certificate(self, certificate: "Certificate | None", cause: str) -> None:
        self.certificate, self.detail = certificate, cause
        if self._law is not None and self._unproven_for is None:
            self._unproven_for = 0.0

    def _end_grace(self) -> bool:
        """Drop an unproven law whose time is up or that has run away, and say whether it ran away."""
        if self._law is None or self._unproven_for is None:
            return False
        ran_away = self._grace > 0 and self._watch.is_exceeded(self._law.command())
        if ran_away:
            self._run(None, f"the command ran away; {self.detail}")
        elif self._unproven_for >= self._grace:
            self._run(self._spare, self.detail)
        return ran_away

    def _run(self, law: RunningLaw | None, cause: str) -> None:
        """Hand over to a certified law, or for this `cause` to the user's."""
        if law is not None and self._law is not None:
            law.take_over_from(self._law)
        self._law, self._spare, self._unproven_for = law, None, None
        self.certificate = None if law is None else law.design.certificate
        self.detail = cause if law is None else law.design.certificate.detail

    @staticmethod
    def _command_of(law: RunningLaw | None, own: Array) -> Array:
        return own if law is None else law.design.model.u_offset + law.command()
