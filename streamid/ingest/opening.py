"""A rig's first messages, while nothing says whether their flat lists are one sample or one channel."""

from typing import Generic, NamedTuple, TypeVar

_FEW = 8  # with nothing else to go by, a list this short is one sample: a batch is seldom so small, or a rig so wide

Body = TypeVar("Body")


class Ruling(NamedTuple, Generic[Body]):
    """A message that is to be read as one sample, unless there is a `refusal`."""

    body: Body
    refusal: str | None


class Opening(Generic[Body]):
    """Holds a doubtful message until the next one's `seq` shows how many rows it had.

    A step that is not the list's length proves a single sample. A step of that length proves nothing, since single
    samples can be lost, and is refused: the first message that is taken fixes the rig's channels for good.
    """

    def __init__(self) -> None:
        self._held: tuple[Body, int, float] | None = None  # with its length and its seq
        self._looks_batched = False

    @property
    def rows_at_stake(self) -> int:
        """The length of the lists that are held, or 0."""
        return 0 if self._held is None else self._held[1]

    def take(self, body: Body, length: int, seq: float | None) -> list[Ruling[Body]]:
        """The messages that can now be ruled on. `length` is that of the doubtful lists, and 0 if there is no doubt."""
        rulings = []
        if self._held is not None and seq is not None and seq > self._held[2]:
            (held, held_length, held_seq), self._held = self._held, None
            self._looks_batched = (seq - held_seq) % held_length == 0
            if not self._looks_batched:
                return [Ruling(held, None), Ruling(body, None)]
            rulings.append(Ruling(held, _refusal(held_length)))
        rulings += self.release()
        if length and seq is not None:
            self._held = body, length, seq
            return rulings
        return [*rulings, self._by_length(body, length)]

    def release(self) -> list[Ruling[Body]]:
        """No next message has come: rule on the one that is held."""
        held, self._held = self._held, None
        return [] if held is None else [self._by_length(*held[:2])]

    def _by_length(self, body: Body, length: int) -> Ruling[Body]:
        return Ruling(body, _refusal(length) if length > _FEW or (length and self._looks_batched) else None)


def _refusal(length: int) -> str:
    return (
        f"a flat list of {length} numbers may be {length} samples of one channel or one sample of {length} channels; "
        "name the channels with inputs and outputs, in the message or the rig's config, or send a list of rows"
    )
