"""Logs of poses: TUM's (seconds, scalar last) and EuRoC's (nanoseconds, scalar first)."""

import re
from decimal import Decimal
from pathlib import Path
from statistics import median, mode
from typing import NamedTuple

import numpy as np

from formats.reader import FileError, Row, read_rows, report_skipped

# A header may name the columns, in any order. These match the time, the position, and the quaternion.
_NAMES = [
    r"t|t[nuµμm]s|time.*|.*stamp.*",
    *(rf"(t|p|pos|position|prsr)?{axis}" for axis in "xyz"),
    *(rf"(q|quat|orientation|qrs){axis}" for axis in "xyzw"),
]
_COLUMNS = {"last": [0, 1, 2, 3, 4, 5, 6, 7], "first": [0, 1, 2, 3, 5, 6, 7, 4]}
# A header may end the time's name with its unit. These are the units' powers of ten, in seconds.
_TIME_UNIT = re.compile(r"(?:^|\t)[# ]*(?:t|time|[^\t]*stamp)[\t _\[(]+([nuµμm])s(?:ec)?\b")
_POWERS = {"n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3}
_EUROC_WIDTH = 17
_TUM_HEADER = "# timestamp tx ty tz qx qy qz qw"
_EUROC_HEADER = (
    "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []"
)
# Unix time is below the first in seconds, and above the second in nanoseconds.
_MOST_SECONDS, _LEAST_NANOSECONDS = 1e11, 1e17
# Two decimals hold a unit quaternion's norm to this.
_NORM_SLACK = 0.02
_FEWEST_POSES = 4


class PoseLog(NamedTuple):
    """`stamps` are seconds or nanoseconds, with every digit. Quaternions have their scalar last."""

    stamps: list[Decimal]
    positions: np.ndarray
    quaternions: np.ndarray
    in_nanoseconds: bool = False

    @property
    def seconds(self) -> np.ndarray:
        """The times since the earliest."""
        start = min(self.stamps)
        return np.array([stamp - start for stamp in self.stamps], float) / (1e9 if self.in_nanoseconds else 1)


def read_poses(path: str, scalar: str | None = None) -> PoseLog:
    """Read a log. `scalar`, "first" or "last", gives the quaternions' order where no header does."""
    rows = read_rows(path)
    data = [row for row in rows if row.is_data]
    if not data:
        raise FileError(f"{path} has no rows of numbers")
    width = mode(len(row.fields) for row in data)
    first = next(row for row in data if len(row.fields) == width)
    header, columns = _named_columns([row for row in rows if row.line < first.line], width)
    if not columns and width not in (8, _EUROC_WIDTH):
        raise FileError(f"{path}, line {first.line}: expected the 8 columns {_TUM_HEADER[2:]!r}, got {width}")
    columns = columns or _COLUMNS[scalar or ("first" if width == _EUROC_WIDTH else "last")]

    poses, skipped = [], {}
    for row in rows:
        if row.line >= data[0].line and not row.is_comment:
            try:
                poses.append(_pose(row, columns, width, data))
            except ValueError as cause:
                skipped[row.line] = str(cause)
    report_skipped(path, skipped)
    if len(poses) < _FEWEST_POSES:
        raise FileError(f"{path} has {len(poses)} usable poses, and this needs at least {_FEWEST_POSES}")

    stamps, values = [stamp for stamp, _ in poses], np.array([values for _, values in poses])
    unit = _TIME_UNIT.search(header)
    power = _POWERS[unit[1]] if unit else 0
    if power not in (0, _POWERS["n"]):
        stamps = [stamp.scaleb(power) for stamp in stamps]
    in_nanoseconds = _in_nanoseconds(path, stamps, header, is_named=power == _POWERS["n"])
    if in_nanoseconds and width == 8 and not (header or scalar):  # Programs write both orders.
        raise FileError(f"{path} has nanoseconds but no header; pass --scalar first (EuRoC) or last (TUM)")
    return PoseLog(stamps, values[:, :3], values[:, 3:], in_nanoseconds)


def _named_columns(titles: list[Row], width: int) -> tuple[str, list[int]]:
    """The row that names every column, and where `_NAMES` are in it. Both are empty if there is none."""
    for row in reversed(titles):
        header = "\t".join(row.fields).lower()
        names = re.sub(r"^#\t|\t?[\[(].*?[\])]|[ #_.]", "", header).split("\t")
        found = [[k for k, name in enumerate(names) if re.fullmatch(pattern, name)] for pattern in _NAMES]
        # Rows lose their trailing blanks, so a header may name more columns than they have.
        if len(names) >= width and all(matches and matches[0] < width for matches in found):
            return header, [matches[0] for matches in found]
    return "", []


def _pose(row: Row, columns: list[int], width: int, data: list[Row]) -> tuple[Decimal, list[float]]:
    """A row's time and its seven values. The ValueError says why it has none."""
    if len(row.fields) != width:
        raise ValueError(f"it has {len(row.fields)} values where the others have {width}")
    if not row.is_ended and all(_decimals(row) < _decimals(other) for other in data[:-1]):
        raise ValueError("the file ends in the middle of its last number")
    try:
        values = [float(row.fields[column]) for column in columns]
    except ValueError:
        raise ValueError("a value is missing, or is not a number") from None
    if not (np.isfinite(values).all() and any(values[4:])):
        raise ValueError("a lost frame")
    if abs(np.linalg.norm(values[4:]) - 1) > _NORM_SLACK:
        raise ValueError("its quaternion is not of unit length")
    return Decimal(row.fields[columns[0]]), values[1:]


def _decimals(row: Row) -> int:
    return len(row.fields[-1].partition(".")[2])


def _in_nanoseconds(path: str, stamps: list[Decimal], header: str, is_named: bool) -> bool:
    typical = abs(median(stamps))
    if len(set(stamps)) < len(stamps) / 2:
        raise FileError(f"{path}: most times repeat, such as {typical}; did a spreadsheet round them?")
    is_whole = all(stamp == stamp.to_integral_value() for stamp in stamps)
    if typical >= _LEAST_NANOSECONDS or is_named or "[ns]" in header or ("q_rs_w" in header and is_whole):
        return True
    if typical > _MOST_SECONDS:
        raise FileError(
            f"{path}: times such as {typical} are neither Unix seconds nor nanoseconds; "
            "give their unit in a header, such as time_ms,x,y,z,qx,qy,qz,qw"
        )
    return False


def write_poses(path: str, log: PoseLog) -> None:
    """Write EuRoC's first eight columns if the times are nanoseconds, and else TUM's."""
    header, separator, shift = (_EUROC_HEADER, ",", 1) if log.in_nanoseconds else (_TUM_HEADER, " ", 0)
    values = np.hstack([log.positions, np.roll(log.quaternions, shift, axis=1)])
    lines = (
        separator.join([f"{stamp:.0f}" if log.in_nanoseconds else f"{stamp:f}", *map("{:.9f}".format, row)])
        for stamp, row in zip(log.stamps, values, strict=True)
    )
    Path(path).write_text("\n".join([header, *lines, ""]), encoding="utf-8")
