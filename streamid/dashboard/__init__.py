"""The web page, Prometheus metrics and health check: a client of the public protocol, with no back door."""

from streamid.dashboard.server import Dashboard
from streamid.dashboard.switches import Simulation, Switch

__all__ = ["Dashboard", "Simulation", "Switch"]
