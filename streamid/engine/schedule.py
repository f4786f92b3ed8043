"""When a rig's model is worth fitting again."""

from streamid.engine.plan import Plan

_AGE_PER_REST = 20  # a converged model rests for this share of the time since the rig was last unsettled
_LONGEST_REST = 20  # refresh periods
_FAILURES_PER_REST, _LONGEST_BACK_OFF = 10, 5  # so that a hopeless rig does not take the other rigs' workers


class Schedule:
    """Every refresh period at first, and more rarely once the outcome is the same each time."""

    def __init__(self, plan: Plan) -> None:
        self._period, self._least_rest = plan.refresh, plan.least_rest
        self._due = self._failures = 0
        self._converged_at: int | None = None

    def is_due(self, row: int) -> bool:
        """Whether to refresh now."""
        return row >= self._due

    def hurry(self) -> None:
        """Something has happened."""
        self._due, self._failures, self._converged_at = 0, 0, None

    def note(self, row: int, *, passed: bool, audited: bool, converged: bool) -> None:
        """Take the outcome of a refresh of the rows up to `row`."""
        self._failures = 0 if passed else self._failures + 1
        if audited and converged:
            self._converged_at = self._converged_at or row
            rest = min((row - self._converged_at) // _AGE_PER_REST, _LONGEST_REST * self._period)
        else:
            self._converged_at = None
            rest = min(self._failures // _FAILURES_PER_REST, _LONGEST_BACK_OFF) * self._period
        self._due = row + max(rest, self._least_rest * audited)
