"""Channel names and units as people write them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

_TIME_UNITS = {
    1.0: "s sec secs second seconds sek sekunden",
    1e-3: "ms msec msecs millis millisec millisecond milliseconds",
    1e-6: "us μs usec usecs micros microsec microsecond microseconds",
    1e-9: "ns nsec nsecs nanos nanosec nanosecond nanoseconds",
    60.0: "min mins minute minutes",
    3600.0: "h hr hrs hour hours",
    86400.0: "d day days",
}
SECONDS_IN = {word: seconds for seconds, words in _TIME_UNITS.items() for word in words.split()}
_TIME = re.compile(
    r"t|(?:(?:elapsed|relative|rel|abs|unix|epoch|sample|date|utc) ?)?(?:time ?(?:stamp|domain|vector)?s?)(?: utc)?"
    r"|zeit(?:stempel)?|uhrzeit|temps|tiempo|tempo|tijd|elapsed|epoch|date|datum|seconds|secs?|millis|micros|ms"
)
_INDEX = re.compile(r"#|n|k|i|no|nr|row|idx|index|seq|sequence|samples?(?: (?:no|number|index))?")
_COUNTER = re.compile(
    r"(?:packet|pkt|frame|sample|row|line|record|rec|scan|seq|sequence|msg|message|block|point|loop|cycle|data)s? ?"
    r"(?:#|no|nr|num|number|id|idx|index|cnt|count|counter)?|counter|cnt|count|id|item|number|unnamed: \d+|level 0"
)
_TIME_WORD = re.compile(r"time|stamp|zeit|elapsed|epoch|clock|millis|micros|\b(?:t|ts|tout|utc|seconds|ticks?)\b")
_UNIT = re.compile(
    r"[\[(].*[\])]|-|%|°.?|[kmμun]?(?:n|v|a|m|g|pa|hz|nm|rad|bar|ε)(?:[/·*].+)?|(?:in|ft|deg)(?:/.+)?"
    r"|kg|volts?|newtons?|lbf?|psi|rpm|counts?|eu|(?:micro)?strain|sequence"
)
_BRACKETED = re.compile(r"(.*\S)\s*[\[(]([^\[\]()]*[^\[\]()\d][^\[\]()]*)[\])]")


def folded(name: str) -> str:
    """`name` without the differences that nobody means: case, spacing, underscores and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in ``Force [N]``, ``Force (N)`` or ``time_ms``."""
    heading = " ".join(unicodedata.normalize("NFC", heading).split())
    heading = re.sub(r"^'(?=[=+\-@])", "", heading)  # the mark that keeps a name from being a formula
    if match := _BRACKETED.fullmatch(heading.translate(str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]"))):
        return match[1], match[2].strip()
    match = re.fullmatch(r"(.+?)(?: in |\s*[ _/]\s*)(\w+)", heading)
    if match and is_time(match[1]) and folded(match[2]) in SECONDS_IN:
        return match[1], match[2]
    return heading, ""


def seconds_named(label: str) -> float | None:
    """The unit of time among the words of ``timeMs``, ``uptime_us`` or ``milliseconds since 2020``."""
    words = re.findall(r"[^\W\d_]+", folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label)))
    # These say something else in "time D" and "time of day".
    return next((SECONDS_IN[word] for word in words if word in SECONDS_IN and word not in ("d", "h", "day")), None)


def is_time(name: str) -> bool:
    return _TIME.fullmatch(folded(name)) is not None


def hints_at_time(name: str) -> bool:
    """For a column that only rises: ``Device time``, ``t_host`` or ``seconds_elapsed``."""
    return is_time(name) or _TIME_WORD.search(folded(name)) is not None


def hints_at_counter(name: str) -> bool:
    """For a column of whole numbers that only rises, or wraps."""
    return is_index(name) or _COUNTER.fullmatch(folded(name).rstrip(".")) is not None


def is_index(name: str) -> bool:
    return _INDEX.fullmatch(folded(name).rstrip(".")) is not None


def is_unit(text: str) -> bool:
    return folded(text) in SECONDS_IN or _UNIT.fullmatch(folded(text)) is not None


def is_spectral(label: str) -> bool:
    """Whether the name or the unit of an axis shows that it is a spectrum's."""
    return re.match(r"(?:[km]?hz|freq.*|f|rad/s(?:ec)?|rpm|cpm|orders?|1/s)(?:$|\W)", folded(label)) is not None


def role_of(name: str) -> str:
    """What a name such as ``u1`` or ``output 2`` says of its channel."""
    match = re.fullmatch(r"(?:(?P<input>u|input)|(?P<output>y|output)|(?P<dither>dither)) ?\d*", folded(name))
    return (match and match.lastgroup) or ""


def dither_name(of_input: str) -> str:
    """The name that ties a dither to its input, whatever the order of the columns."""
    return f"dither {of_input}"


def distinct(names: Sequence[str]) -> list[str]:
    """`names`, with its place added to each one that is empty or repeated."""
    counts = Counter(names)
    return [
        name if name and counts[name] == 1 else f"{name or 'column'} {place}" for place, name in enumerate(names, 1)
    ]
