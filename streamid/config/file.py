"""A service's TOML file, read and checked."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from streamid.addresses import check_rig_name
from streamid.config.feed import FeedTable
from streamid.config.rig import RigConfig
from streamid.config.service import RigTable, ServiceConfig, ServiceTable
from streamid.errors import ConfigError

_TABLES = "[service], [defaults], [rigs.NAME] and [sources.NAME]"
# Text pasted from a web page has no-break spaces, which look like any other. Those in strings are kept.
_QUOTED_OR_HARD_SPACE = re.compile(r"""("(?:\\.|[^"\\\n])*"|'[^'\n]*')|\xa0""")
_PER_CHANNEL = (("inputs", "u_scale", "u_offset"), ("outputs", "y_scale", "y_offset"))


def service_config(path: str | Path | None = None, **options: Any) -> ServiceConfig:
    """The config in the file at `path`, or the default one, with `options` over its ``[service]`` table."""
    try:
        config = ServiceConfig() if path is None else _config_from(_read_toml(Path(path)))
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    return config.overridden(**options)


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        # Windows editors add a byte order mark, and PowerShell's `>` writes UTF-16.
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if wide else "utf-8-sig")
        text = _QUOTED_OR_HARD_SPACE.sub(lambda match: match[1] or " ", text)
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise ConfigError(f"cannot be read ({error.strerror}); give the path of a TOML file") from None
    except UnicodeDecodeError:
        raise ConfigError("is not UTF-8 text; save it as UTF-8") from None
    except RecursionError:
        raise ConfigError("nests its lists or tables too deeply; write key = value, with flat lists") from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"is not valid TOML: {error}; write key = value, with text in quotes") from None


def _config_from(document: Mapping[str, Any]) -> ServiceConfig:
    for key in document:
        if key not in ("service", "defaults", "rigs", "sources"):
            raise ConfigError(_misplaced(key))
    rigs, feeds = _tables(document, "rigs", "rig"), _tables(document, "sources", "source")
    config = ServiceConfig(
        ServiceTable.checked(document.get("service", {}), "service"),
        RigConfig.checked(document.get("defaults", {}), "defaults"),
        {check_rig_name(name): RigTable.checked(table, f"rigs.{name}") for name, table in rigs.items()},
        {check_rig_name(name): FeedTable.checked(table, f"sources.{name}") for name, table in feeds.items()},
    )
    _check_lengths(config.defaults.model_dump(exclude_unset=True), "defaults")
    for name, rig in config.rigs.items():
        _check_lengths(config.settings(name), f"rigs.{name}")
        if rig.bind_samples is not None and not rig.samples:
            raise ConfigError(f"rigs.{name}.bind_samples needs rigs.{name}.samples; add it, or set this in [service]")
    return config


def _tables(document: Mapping[str, Any], key: str, each: str) -> Mapping[str, Any]:
    tables = document.get(key, {})
    if not isinstance(tables, Mapping) or not all(isinstance(table, Mapping) for table in tables.values()):
        raise ConfigError(f"{key} accepts one table for each {each}, written as [{key}.NAME]")
    return tables


def _misplaced(key: str) -> str:
    if key in ServiceTable.model_fields:
        return f"{key} is outside any table; put it under [service]"
    if key in RigConfig.model_fields:
        return f"{key} is outside any table; put it under [defaults] or [rigs.NAME]"
    return f"{key} is not a table of the config; the tables are {_TABLES}"


def _check_lengths(settings: Mapping[str, Any], table: str) -> None:
    for keys in _PER_CHANNEL:
        lengths = {key: len(settings[key]) for key in keys if key in settings}
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{key} has {length}" for key, length in lengths.items())
            raise ConfigError(f"{table}: {found}; each accepts one entry for each of the {keys[0]}")
