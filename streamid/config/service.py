"""Settings of a service: its sockets, its workers and its rigs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, ByteSize, Field, StrictBool

from streamid.addresses import DEFAULT_CONTROL, DEFAULT_PUBLISH, DEFAULT_SAMPLES, ENDPOINT_FORM, check_endpoint
from streamid.config.feed import FeedTable
from streamid.config.geometry import Geometry
from streamid.config.rig import Positive, RigConfig, Whole
from streamid.config.section import Section

Endpoint = Annotated[str, AfterValidator(check_endpoint)]
Endpoints = Annotated[tuple[Endpoint, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]

_FOR_FEEDS = "tcp://127.0.0.1:*"
_ONE = f"an endpoint: {ENDPOINT_FORM}"
_SEVERAL = f"an endpoint or a list of them: {ENDPOINT_FORM}"
_SWITCH = "true (the service binds) or false (it connects)"


class ServiceTable(Section):
    """The ``[service]`` table."""

    samples: Endpoints = Field(default=(DEFAULT_SAMPLES,), description=_SEVERAL)
    bind_samples: bool = Field(default=False, description=_SWITCH)
    publish: Endpoint = Field(default=DEFAULT_PUBLISH, description=_ONE)
    control: Endpoint = Field(default=DEFAULT_CONTROL, description=_ONE)
    workers: Whole | None = Field(default=None, ge=1, le=256, description="a whole number of processes, 1 to 256")
    max_rigs: Whole = Field(default=1000, ge=1, description="a whole number of rigs, from 1")
    max_channels: Whole = Field(default=64, ge=1, description="a whole number of inputs and outputs, from 1")
    rig_memory: ByteSize | None = Field(default=None, ge=10**6, description='a size from "1 MB", such as "4 GB"')
    queue_limit: ByteSize = Field(default=ByteSize(32 * 10**6), ge=10**4, description='a size from "10 kB"')
    retire_after: Positive = Field(default=3600.0, description="a positive number of seconds")
    key: Path | None = Field(default=None, description="the path of the service's .key_secret file")
    allowed_keys: Path | None = Field(default=None, description="the path of a directory of .key files")
    insecure: StrictBool = Field(default=False, description="true (bind beyond loopback without keys) or false")
    store: Path | None = Field(default=None, description="the path of a folder")
    store_cap: ByteSize = Field(default=ByteSize(10**10), ge=10**6, description='a size from "1 MB", such as "20 GB"')


class RigTable(Geometry, RigConfig):
    """A ``[rigs.NAME]`` table: the engine's settings, where its sensors are, and where its samples come from."""

    samples: Endpoints = Field(default=(), description=_SEVERAL)
    bind_samples: bool | None = Field(default=None, description=_SWITCH)


@dataclass(frozen=True)
class Source:
    """An endpoint on which samples arrive, for the named `rigs` or, if None, for any."""

    endpoint: str
    bind: bool
    rigs: frozenset[str] | None


@dataclass(frozen=True)
class ServiceConfig:
    """Everything that a service is told. The default needs no file."""

    service: ServiceTable = field(default_factory=ServiceTable)
    defaults: RigConfig = field(default_factory=RigConfig)
    rigs: Mapping[str, RigTable] = field(default_factory=dict)
    feeds: Mapping[str, FeedTable] = field(default_factory=dict)  # the ``[sources.NAME]`` tables

    def overridden(self, **options: Any) -> Self:
        """A copy in which each of `options` that is not None replaces that key of ``[service]``."""
        given = {key: value for key, value in options.items() if value is not None}
        return replace(self, service=ServiceTable.checked(self.service.model_dump() | given))

    def settings(self, rig: str) -> dict[str, Any]:
        """The keyword arguments of this rig's engine: its own settings over the defaults."""
        own = self.rigs.get(rig, RigTable()).model_dump(exclude_unset=True, include=set(RigConfig.model_fields))
        return self.defaults.model_dump(exclude_unset=True) | own

    def sources(self) -> list[Source]:
        """Each sample endpoint once, however many rigs name it, so that no message arrives twice.

        If there are `feeds`, the last is a free port of loopback for them.
        """
        shared = self.service
        takes: dict[tuple[str, bool], frozenset[str] | None] = {
            (endpoint, shared.bind_samples): None for endpoint in shared.samples
        }
        for name, rig in self.rigs.items():
            bind = shared.bind_samples if rig.bind_samples is None else rig.bind_samples
            for endpoint in rig.samples:
                names = takes.get((endpoint, bind), frozenset())
                takes[endpoint, bind] = None if names is None else names | {name}
        sources = [Source(endpoint, bind, names) for (endpoint, bind), names in takes.items()]
        return [*sources, Source(_FOR_FEEDS, bind=True, rigs=None)] if self.feeds else sources
