"""Storm tracks in the HURDAT2 format of the US National Hurricane Center."""

import re
from datetime import datetime
from typing import NamedTuple

from formats.reader import FileError, read_rows, report_skipped

_FEWEST_FIXES = 4


class Storm(NamedTuple):
    """Each fix is a time, a latitude and a longitude, in degrees north and east."""

    name: str
    fixes: list[tuple[datetime, float, float]]


def read_storms(path: str) -> list[Storm]:
    """Read the storms that have enough fixes to be smoothed."""
    storms: dict[int, Storm] = {}
    storm, skipped = None, {}
    for row in read_rows(path):
        fields = [field.upper() for field in row.fields if field]
        # Even a cut-off header starts a storm, or its fixes would join the last one's.
        if re.fullmatch(r"[A-Z]{2}\d{1,6}", fields[0]):
            # The format's names are plain ASCII, which any terminal and font can show.
            name = re.sub(r"[^-A-Z0-9 ]", "?", " ".join([*fields[1:2], fields[0][4:]]))
            storm = storms[row.line] = Storm(name.title(), [])
        elif row.is_data:
            if storm is None:
                storm = storms[row.line] = Storm("Unnamed", [])
            try:
                storm.fixes.append(_fix(fields))
            except ValueError:
                skipped[row.line] = "it is cut off, or its time or place cannot be read"
        elif storm and not row.is_comment:
            skipped[row.line] = "it is neither a storm's header nor a fix"
    for line, storm in storms.items():
        if len(storm.fixes) < _FEWEST_FIXES:
            skipped.setdefault(line, f"the storm that starts here has fewer than {_FEWEST_FIXES} fixes")
    report_skipped(path, skipped)
    usable = [storm for storm in storms.values() if len(storm.fixes) >= _FEWEST_FIXES]
    if not usable:
        raise FileError(f"{path} has no storm with {_FEWEST_FIXES} fixes in the HURDAT2 format")
    return usable


def _fix(fields: list[str]) -> tuple[datetime, float, float]:
    # A spreadsheet drops the hour's leading zeros.
    match = re.match(r"(\d{8}),(\d{1,4}),(?:.*,)?([\d.]+) ?([NS]),([\d.]+) ?([EW])", ",".join(fields))
    if not match or float(match[3]) > 90 or float(match[5]) > 360:
        raise ValueError("not a fix")
    day, hour, latitude, north, longitude, east = match.groups()
    return (
        datetime.strptime(day + hour.zfill(4), "%Y%m%d%H%M"),
        float(latitude) * (1 if north == "N" else -1),
        float(longitude) * (1 if east == "E" else -1),
    )
