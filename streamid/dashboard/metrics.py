"""A service's state as Prometheus metrics."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamid.dashboard.history import RigHistory, modes_of
from streamid.dashboard.hub import Hub
from streamid.text import printable
from streamid.wire import number

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_STATUSES = ("warming_up", "valid", "held", "invalid")
_REASONS = (
    *("change", "excitation", "uncertain", "feedback", "sensor", "fit", "stale"),
    *("frozen", "restored", "replay", "overload", "fault"),
)
# Exported from zero, or increase() would miss the first of each.
_KINDS = (
    *("gap", "restart", "rate", "stale", "rejected", "sensor"),
    *("excitation", "change", "noise", "disturbance", "order", "fault"),
    *("overload", "store", "checkpoint", "renamed", "freeze", "resume", "reset", "baseline", "shift"),
)
# The protocol's key: the metric's name, its help, and the factor to Prometheus' base unit.
_COUNTS = {
    "samples": ("samples", "Rows accepted."),
    "lost": ("lost_samples", "Rows that never came."),
    "dropped": ("dropped_samples", "Rows dropped under overload."),
    "rejected": ("rejected_messages", "Messages refused."),
}
_FIGURES = {
    "trace_p": ("trace_p", "Trace of the GIF's parameter covariance, normalised.", 1),
    "fit": ("fit_ratio", "Share of held-out output variance that a free simulation explains.", 0.01),
    "prediction": ("prediction_ratio", "Share of held-out output variance that one-step prediction explains.", 0.01),
    "innovation": ("innovation_ratio", "Normalised innovation power; 1 when the model is right.", 1),
    "whiteness": ("whiteness_ratio", "Share of residual autocorrelations inside their bounds.", 1),
    "excitation": ("excitation_ratio", "Share of the spectrum that the inputs fill.", 1),
    "uncertainty": ("uncertainty_ratio", "Expected error of the open-loop response, as a share of its power.", 0.01),
    "lag": ("lag_seconds", "Stream time since the samples of the last finished refresh.", 1),
}
_MODE_FIGURES = {
    "frequency": ("mode_frequency_hertz", "Natural frequency of a mode of the gain."),
    "frequency_std": ("mode_frequency_std_hertz", "Standard deviation of that frequency."),
    "damping": ("mode_damping_ratio", "Damping ratio of a mode of the gain."),
    "damping_std": ("mode_damping_std_ratio", "Standard deviation of that damping ratio."),
}
_BASELINE_FIGURES = {
    "shift": ("mode_shift_ratio", "Change of a mode's frequency from its baseline, as a share of that."),
    "shifted": ("mode_shifted", "1 while a mode has left the scatter of its baseline."),
}

Rigs = dict[str, RigHistory]
Row = tuple[list[str], object]


def exposition(hub: Hub) -> bytes:
    """The text that Prometheus scrapes."""
    registry = CollectorRegistry(auto_describe=False)
    registry.register(_HubCollector(hub))
    return generate_latest(registry)


class _HubCollector(Collector):
    def __init__(self, hub: Hub) -> None:
        self._hub = hub

    def collect(self) -> Iterator[Metric]:
        hub, up = self._hub, self._hub.connected
        yield _gauge("service_up", "1 while the service is heard.", [], [([], up)])
        yield _gauge("dashboard_pages", "Pages that are open.", [], [([], len(hub.mailboxes))])
        unnamed: list[Row] = [([], hub.heartbeat.get("rejected"))]
        yield _counter("unnamed_messages", "Messages refused because they named no valid rig.", [], unnamed)
        valid: list[Row] = [([name], up and rig.is_valid) for name, rig in hub.rigs.items()]
        yield _gauge("gain_valid", "1 while the gain is safe to act on.", ["rig"], valid)
        yield from _counts(hub.rigs)
        if up:  # figures from a service that is gone would pass for current ones
            yield from _verdicts(hub.rigs)
            yield from _figures(hub.rigs)
            yield from _baselines(hub.rigs)


def _counts(rigs: Rigs) -> Iterator[Metric]:
    for key, (metric, text) in _COUNTS.items():
        rows: list[Row] = [([name], rig.metrics.get(key)) for name, rig in rigs.items()]
        # Late rows are taken off `lost`, and Prometheus reads a counter that falls as a restart.
        yield (_gauge if key == "lost" else _counter)(metric, text, ["rig"], rows)
    rows = [
        ([name, kind], rig.event_counts[kind])
        for name, rig in rigs.items()
        for kind in dict.fromkeys([*_KINDS, *rig.event_counts])
    ]
    yield _counter("events", "Events heard, without those that end a condition.", ["rig", "kind"], rows)


def _verdicts(rigs: Rigs) -> Iterator[Metric]:
    for key, known in (("status", _STATUSES), ("reason", _REASONS)):
        rows: list[Row] = [
            ([name, str(code)], code == rig.verdict.get(key))
            for name, rig in rigs.items()
            for code in dict.fromkeys([*known, str(rig.verdict.get(key) or known[0])])
        ]
        yield _gauge(key, f"1 for the rig's present {key}.", ["rig", key], rows)
    rows = [([name, channel], 1) for name, rig in rigs.items() for channel in rig.metrics.get("failed") or {}]
    yield _gauge("channel_failed", "1 for each channel that cannot be trusted.", ["rig", "channel"], rows)
    rows = [([name, channel], 1) for name, rig in rigs.items() for channel in rig.unused]
    yield _gauge("output_unused", "1 for each output that the model goes on without.", ["rig", "channel"], rows)


def _figures(rigs: Rigs) -> Iterator[Metric]:
    for key, (metric, text, factor) in _FIGURES.items():
        values = {name: number(rig.metrics.get(key)) for name, rig in rigs.items()}
        yield _gauge(metric, text, ["rig"], [([name], value and value * factor) for name, value in values.items()])
    modes = [([name, str(mode.get("id"))], mode) for name, rig in rigs.items() for mode in modes_of(rig.gain)]
    for key, (metric, text) in _MODE_FIGURES.items():
        yield _gauge(metric, text, ["rig", "mode"], [(labels, mode.get(key)) for labels, mode in modes])


def _baselines(rigs: Rigs) -> Iterator[Metric]:
    """Labelled by frequency, since a mode's id does not outlast a reset."""
    modes = [
        ([name, f"{number(mode.get('frequency')) or 0:.6g}"], mode)
        for name, rig in rigs.items()
        for mode in modes_of(rig.gain, "baseline")
    ]
    for key, (metric, text) in _BASELINE_FIGURES.items():
        yield _gauge(metric, text, ["rig", "hertz"], [(labels, mode.get(key)) for labels, mode in modes])


def _gauge(name: str, text: str, labels: list[str], rows: list[Row]) -> Metric:
    return _filled(GaugeMetricFamily(f"streamid_{name}", text, labels=labels), rows)


def _counter(name: str, text: str, labels: list[str], rows: list[Row]) -> Metric:
    return _filled(CounterMetricFamily(f"streamid_{name}", text, labels=labels), rows)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, rows: list[Row]) -> Metric:
    for labels, value in rows:
        if (figure := number(value)) is not None:
            family.add_metric([_spelled_out(label) for label in labels], figure)
    return family


def _spelled_out(label: str) -> str:
    """The format escapes a line feed, and no other control character."""
    return "\n".join(map(printable, str(label).split("\n")))
