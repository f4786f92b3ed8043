"""Validated settings. A mistake raises a ConfigError that names the key and what it accepts."""

from streamid.config.file import service_config
from streamid.config.rig import RigConfig, rig_config
from streamid.config.service import ServiceConfig, Source

__all__ = ["RigConfig", "ServiceConfig", "Source", "rig_config", "service_config"]
