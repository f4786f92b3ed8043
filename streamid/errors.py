"""The exceptions that users see. Each message names the cause and the remedy."""


class StreamidError(Exception):
    """Base of every error that streamid raises on purpose."""


class ConfigError(StreamidError, ValueError):
    """A setting or an option is wrong."""


class DataError(StreamidError, ValueError):
    """Samples, matrices or a file cannot be used as given."""


class MessageError(StreamidError, ValueError):
    """A message does not follow the protocol."""


class EndpointError(StreamidError):
    """A socket cannot be opened, or nothing answers on it."""


class CheckpointError(DataError):
    """A saved state is damaged, or belongs to another rig."""


class StoreError(StreamidError):
    """A store cannot be opened, read or written."""
