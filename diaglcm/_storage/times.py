"""Time zones and the lengths of periods, under names that every version of pandas can read."""

from __future__ import annotations

import datetime
import re
import zoneinfo
from typing import Any, TypeAlias

import pandas as pd
from dateutil import tz as dateutil_zones  # type: ignore[import-untyped]

from .._messages import warn

#: The kind of zone, and then its name, or its offset in seconds and any name of that.
SavedZone: TypeAlias = tuple[Any, ...]

#: How dateutil prints a zone that it read from a file. Only the end of the path is portable.
_DATEUTIL_FILE = re.compile(r"tzfile\('(?:.*zoneinfo/)?(.+)'\)")

#: The units of periods that pandas 2.2 renamed, and pandas 3 knows by their new names only.
_RENAMED_UNITS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_PERIOD = re.compile(r"(\d*)([A-Za-z]+)(.*)")


def period_dtype(freq: str) -> pd.PeriodDtype:
    """That of periods such as "2H" or "Y-DEC", as any version of pandas spelt them."""
    multiple, unit, anchor = _PERIOD.findall(freq)[0]
    return pd.PeriodDtype(multiple + _RENAMED_UNITS.get(unit, unit) + anchor)


def dateutil_name(printed: str) -> str | None:
    """Such as "Europe/London", if this is how a zone from one of dateutil's files prints."""
    match = _DATEUTIL_FILE.fullmatch(printed.replace("\\\\", "/"))
    return match[1] if match else None


def save_zone(zone: Any) -> SavedZone | None:
    """The library is kept too, since pandas takes like zones of two libraries to differ."""
    if zone is None:
        return None
    if isinstance(zone, zoneinfo.ZoneInfo) and zone.key:
        return ("zoneinfo", zone.key)
    if getattr(zone, "zone", None):  # pytz, which is how pandas 2 reads a name
        return ("pandas", zone.zone)
    if dateutil_name(repr(zone)):
        return ("dateutil", dateutil_name(repr(zone)))
    if isinstance(zone, dateutil_zones.tzlocal):
        return ("pandas", "tzlocal()")
    offset = zone.utcoffset(None)
    if offset is None:  # rules of its own; the moments themselves are saved in any case
        return ("pandas", "UTC")
    library, _, _ = type(zone).__module__.partition(".")
    kind = f"{library} offset" if library in ("dateutil", "pytz") else "offset"
    return (kind, offset.total_seconds(), zone.tzname(None))


def restore_zone(saved: SavedZone) -> Any:
    """The inverse of `save_zone`. Failing that, the same zone from another library, or UTC."""
    kind, name, *_ = saved
    if kind.endswith("offset"):
        return _fixed_zone(*saved)
    for candidate in (kind, "pandas"):
        try:
            return _named_zone(candidate, name)
        except (AttributeError, KeyError, OSError, TypeError, ValueError):
            continue
    warn(f"The time zone {name!r} is not known here, so the saved times are shown in UTC.")
    return datetime.timezone.utc


def _named_zone(kind: str, name: str) -> Any:
    zone: Any = name
    if kind == "zoneinfo":
        zone = zoneinfo.ZoneInfo(name)
    if kind == "dateutil":
        zone = dateutil_zones.gettz(name)
    if zone is None:
        raise KeyError(name)
    # It is tried on a moment, because pandas 2 cannot use the zones of dateutil 3.
    return pd.DatetimeIndex(["2001-01-15 12:00"]).tz_localize(zone).tz


def _fixed_zone(kind: str, seconds: float, name: str | None) -> Any:
    offset = datetime.timedelta(seconds=seconds)
    if kind == "dateutil offset":
        is_utc = (seconds, name) == (0, "UTC")
        return dateutil_zones.UTC if is_utc else dateutil_zones.tzoffset(name, offset)
    if kind == "pytz offset":
        try:
            import pytz  # type: ignore[import-untyped]
        except ImportError:  # pandas 3 does without it
            return datetime.timezone(offset)
        return pytz.FixedOffset(round(seconds / 60))
    unnamed = datetime.timezone(offset)
    return unnamed if name in (None, str(unnamed)) else datetime.timezone(offset, str(name))
