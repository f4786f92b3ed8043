"""The log on standard error, for people or as JSON lines."""

import json
import logging
import sys
from datetime import UTC, datetime
from enum import StrEnum
from typing import Annotated

import typer

from streamid.cli.log_writer import BackgroundHandler
from streamid.text import printable

_FIELDS = ("rig", "event", "channel", "active", "status", "reason", "op", "t")  # given to the logger as `extra`


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


LogFormatOption = Annotated[LogFormat, typer.Option(help="Log lines for people, or one JSON object a line.")]


class _PrintableFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        line |= {key: value for key in _FIELDS if (value := getattr(record, key, None)) is not None}
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def show_log(form: LogFormat) -> None:
    """Send streamid's log, and the warnings of its libraries, to standard error."""
    if sys.stderr is None:
        return
    handler = BackgroundHandler(open(2, "wb", buffering=0, closefd=False), sys.stderr.encoding)  # noqa: SIM115
    text = _PrintableFormatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S")
    handler.setFormatter(_JsonFormatter() if form is LogFormat.JSON else text)
    logging.getLogger().addHandler(handler)
    logging.getLogger("streamid").setLevel(logging.INFO)
    logging.captureWarnings(True)  # or they would be written by whichever thread they arise on


def logged_as_json(error: Exception) -> bool:
    """Log the error that ends a command, if the log is JSON lines, which a plain line would break."""
    handlers = logging.getLogger().handlers
    for handler in handlers:
        handler.flush()  # so that the error comes last
    wanted = any(isinstance(handler.formatter, _JsonFormatter) for handler in handlers)
    if wanted:
        logging.getLogger("streamid.cli").error("%s", error)
    return wanted
