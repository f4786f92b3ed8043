"""Finds and reads plant files. The built-in plants are such files too."""

import os
import tomllib
from pathlib import Path

from pydantic import ValidationError

from streamid import configs
from streamid.errors import ConfigError, StreamidError
from streamid.simulators.assembly import assemble
from streamid.simulators.description import TABLES, Description
from streamid.simulators.plant import Plant

BUILT_IN = Path(configs.__file__).parent / "plants"


def built_in_plants() -> list[str]:
    """The names that `load_plant` knows."""
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_plant(name_or_path: str | os.PathLike[str]) -> Plant:
    """Load a built-in plant, or one described in a TOML file by modes or matrices.

    Parameters
    ----------
    name_or_path : str or path
        One of `built_in_plants`, such as "truss" or "levitator", or the path of a file.

    Raises
    ------
    ConfigError
        If there is no such plant, or its file has a mistake; the message names the key.

    Examples
    --------
    >>> [round(hertz, 2) for hertz, _ in load_plant("truss").modes()[:2]]
    [5.86, 7.28]
    """
    path = BUILT_IN / f"{name_or_path}.toml" if name_or_path in built_in_plants() else Path(name_or_path)
    try:
        return assemble(Description.model_validate(tomllib.loads(path.read_text("utf-8-sig"))), path.stem)
    except OSError as error:
        raise ConfigError(
            f"cannot read plant {os.fspath(name_or_path)!r} ({error.strerror}); "
            f"give the path of a TOML file, or one of {', '.join(built_in_plants())}"
        ) from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ConfigError(f"{path} is not valid TOML in UTF-8 ({error}); correct it") from None
    except RecursionError:
        raise ConfigError(f"{path} nests its lists or tables too deeply; a matrix is a list of rows") from None
    except ValidationError as error:
        raise ConfigError(f"{path}: {_first_mistake(error)}") from None
    except StreamidError as error:
        raise ConfigError(f"{path}: {error}") from None


def _first_mistake(error: ValidationError) -> str:
    # A misspelt key is also a missing one, and the misspelling is the better clue.
    mistake = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    place = mistake["loc"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).removeprefix(".")
    if mistake["type"] == "extra_forbidden":
        table = TABLES[str(place[0])] if len(place) > 1 else Description
        return f"unknown key {key!r}; choose from {', '.join(table.model_fields)}"
    if mistake["type"] == "missing":
        return f"{key} is missing; add it" + (', as "discrete" or "continuous"' if key == "matrices.time" else "")
    accepted = "it should be a table" if mistake["type"] == "model_type" else mistake["msg"].replace("Input", "it", 1)
    return f"{key} is {mistake['input']!r}; {accepted}"
