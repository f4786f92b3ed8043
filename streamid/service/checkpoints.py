"""When a rig's state is saved, and how an engine is made from it again."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any, NamedTuple, Protocol

from streamid.engine import Engine, Update
from streamid.engine.engine import HostedEngine
from streamid.engine.messages import Body
from streamid.errors import CheckpointError, StreamidError

START_SHIFT = 32  # bits of a version or an event id that count within one start


class CheckpointKeeper(Protocol):
    """Keeps each rig's latest checkpoint beyond the life of a service. Nothing here may wait."""

    @property
    def starts(self) -> int:
        """Higher than for any earlier service with these rigs, even one that was killed at once."""

    def rigs(self) -> list[str]:
        """The rigs to bring back at the start, the latest to be saved first."""

    def load(self, rig: str) -> Any:
        """What was last saved, or None. Raises CheckpointError if it is damaged."""

    def save(self, rig: str, state: Body, *, urgent: bool) -> None:
        """Keep this plain data, which nobody changes afterwards. It comes with every new gain, so keep the last."""

    def set_aside(self, rig: str, cause: str) -> None:
        """Keep what was last saved, but never load it again."""

    def flush(self) -> Future[None]:
        """A future that ends once all that was saved is safe, or with a StreamidError."""


class Restored(NamedTuple):
    """An engine that holds a saved gain, and what it has to publish."""

    engine: HostedEngine
    updates: list[Update]
    dt: float


class RigCheckpoints:
    """One rig's dealings with the keeper. `floor` is where its versions and event ids begin."""

    def __init__(self, rig: str, settings: Mapping[str, Any], keeper: CheckpointKeeper) -> None:
        self._rig, self._settings, self._keeper = rig, settings, keeper
        self.floor = keeper.starts << START_SHIFT
        self.retired = False
        self._meaning: tuple[Any, ...] | None = None
        self._version: int | None = None

    def restore(self, new_engine: Callable[[float], HostedEngine]) -> Restored | None:
        """The rig as it was saved, if it was. Raises CheckpointError if that cannot be used."""
        try:
            saved = self._keeper.load(self._rig)
            if saved is None:
                return None
            state, self.retired = saved["engine"], bool(saved.get("retired"))
            self._check_settings(state, saved["rate"])
            engine = new_engine(state["dt"])
            updates = engine.restore(state)
            gain = next(update.body for update in updates if update.kind == "gain")
            self._meaning, self._version = _meaning_of(gain), gain["version"]  # what was read needs no saving
            return Restored(engine, updates, state["dt"])
        except CheckpointError:
            raise
        except Exception as error:  # no checkpoint may keep a service from starting
            raise CheckpointError(f"the checkpoint is damaged ({type(error).__name__}: {error!s:.200})") from None

    def notice(self, gain: Body, engine: Engine) -> None:
        """Save each new gain, and at once if its meaning or standing is new too."""
        meaning, version = _meaning_of(gain), gain["version"]
        if meaning != self._meaning or version != self._version:
            self.save(engine, urgent=meaning != self._meaning)
            self._meaning, self._version = meaning, version

    def save(self, engine: Engine | None, *, urgent: bool = True) -> bool:
        """Hand the engine's state to the keeper, if it has one."""
        state = None if engine is None else engine.export()
        if state is not None:
            saved = {"engine": state, "rate": self._settings.get("rate"), "retired": self.retired}
            self._keeper.save(self._rig, saved, urgent=urgent)
        return state is not None

    def save_now(self, engine: Engine | None) -> Future[None]:
        """Save, and return the keeper's word on when it is safe."""
        if not self.save(engine):
            raise StreamidError(f"{self._rig} has no gain to save yet; wait until one is valid")
        return self._keeper.flush()

    def set_aside(self, error: CheckpointError) -> str:
        """Give up the checkpoint, and return the words for an event."""
        self._keeper.set_aside(self._rig, str(error))
        return f"{error}; it is set aside, and the rig is learnt afresh"

    def _check_settings(self, state: Mapping[str, Any], earlier_rate: float | None) -> None:
        # A sender's dt overrides the config's rate, so only a rate that was edited says anything.
        rate = self._settings.get("rate")
        if rate is not None and rate != earlier_rate and abs(rate * state["dt"] - 1) > 1e-6:
            raise CheckpointError(f"the checkpoint is for {1 / state['dt']:g} Hz, but the config says {rate:g} Hz")
        for side in ("inputs", "outputs"):
            if (names := self._settings.get(side)) is not None and names != list(state[side]):
                raise CheckpointError(f"the checkpoint has the {side} {state[side]}, but the config says {names}")


def was_retired(keeper: CheckpointKeeper, rig: str) -> bool:
    """Whether the rig had retired when it was last saved."""
    try:
        return bool(keeper.load(rig)["retired"])
    except Exception:  # `restore` will tell of any damage
        return False


def _meaning_of(gain: Body) -> tuple[Any, ...]:
    return gain["basis"], gain["status"], gain["reason"], [mode["id"] for mode in gain["modes"]]
