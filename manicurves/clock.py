"""Times as users have them, and the elapsed time that the solver works in."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from manicurves import inputs
from manicurves.arrays import Array
from manicurves.errors import InputError

# Times as users give them. A problem's later ones may be None.
Time: TypeAlias = float | np.number | np.datetime64 | datetime.date | datetime.timedelta | np.timedelta64
Times: TypeAlias = Time | ArrayLike | Sequence[Time | None]

_SECOND = np.timedelta64(1, "s")
_KINDS = {"M": "dates", "m": "time differences", "i": "numbers", "f": "numbers"}

# Nanoseconds in an int64 span 292 years, or 9.2e9 s. They can hold dates within the first of these bounds,
# in seconds from 1970, and the difference of any two dates within the second bound.
_NANOSECOND_DATES = 9e9
_NANOSECOND_DIFFERENCES = 4e9
# A float64 holds every integer up to this.
_EXACT_INTEGERS = 2**53
# A time may pass an end by this fraction of the duration, besides the round-off of the times' own type.
_END_SLACK = 1e-12


def read_times(name: str, times: Any) -> Array:
    """Give floats, int64, datetime64 or timedelta64 of any shape, losing no digit."""
    if getattr(getattr(times, "dtype", None), "tz", None) is not None:
        times = np.asarray(times, dtype="datetime64[ns]")
    try:
        array = np.asarray(times)
        if array.dtype.kind == "O":
            array = np.array([_plain(time) for time in array.flat]).reshape(array.shape)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers or dates: {error}") from None
    if array.dtype.kind not in "Mmiuf":
        raise InputError(f"{name} must be numbers or dates, got {array.dtype}")
    if array.dtype.kind == "M" and np.datetime_data(array.dtype)[0] in "YM":
        array = array.astype("datetime64[D]")
    if array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] in "YM":
        raise InputError(f"{name} must not be in months or years, which have no fixed length")
    array = array.astype(np.int64 if array.dtype.kind in "iu" else array.dtype)
    inputs.refuse_rows(name, ~np.isfinite(array.ravel()), "is NaN or infinite")
    return array


def _plain(time: Any) -> Any:
    """Turn a time of Python or pandas into numpy's, in UTC if it has a zone."""
    if hasattr(time, "to_numpy"):  # pandas keeps nanoseconds, which datetime would drop
        return time.to_numpy()
    if isinstance(time, datetime.datetime) and time.tzinfo is not None:
        time = time.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(time, datetime.date):
        return np.datetime64(time)
    return np.timedelta64(time) if isinstance(time, datetime.timedelta) else time


def read_sequence(name: str, times: Any) -> Array:
    array = read_times(name, times)
    if array.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, got shape {array.shape}")
    return array


def _widened(time: Any) -> Any:
    return np.float64(time) if time.dtype.kind == "f" else time


def _as_ticks(seconds: Array, farthest: float) -> Array:
    """Time differences, for dates up to `farthest` seconds from 1970. Nanoseconds overflow far from it."""
    unit, ticks = ("ns", 1e9) if farthest < _NANOSECOND_DIFFERENCES else ("us", 1e6)
    return np.asarray(np.rint(seconds * ticks)).astype(f"timedelta64[{unit}]")


@dataclass(frozen=True)
class Clock:
    """Measures from `start`, in the times' own unit, or in seconds for dates."""

    start: Any
    end: Any

    @property
    def dated(self) -> bool:
        return self.start.dtype.kind in "Mm"

    @property
    def duration(self) -> float:
        return float(self._since_start(np.asarray(self.end)))

    def _since_start(self, times: Array) -> Array:
        # Subtract before converting: a float64 cannot hold nanoseconds since 1970.
        if not self.dated:
            return np.asarray(
                (times.astype(float) if times.dtype.kind == "f" else times) - _widened(self.start), float
            )
        coarse = f"{times.dtype.kind}8[ms]"
        rough = (times.astype(coarse) - self.start.astype(coarse)) / _SECOND
        if abs(self.start.astype(coarse).astype(float)) / 1000 >= _NANOSECOND_DATES:
            return np.asarray(rough)
        exact = (times - self.start) / _SECOND
        # Past 292 years a difference in nanoseconds wraps round, which the rough one shows.
        return np.where(np.abs(exact - rough) < 1, exact, rough)

    def elapsed(self, name: str, times: Array, beyond: bool = False, remedy: str = "") -> Array:
        """Convert times. Unless they may lie `beyond` start and end, they must not, up to round-off."""
        expected, got = _KINDS[self.start.dtype.kind], _KINDS[times.dtype.kind]
        if expected != got and times.size:
            raise InputError(f"{name} must be {expected}, like the problem's times, got {got}")
        elapsed = self._since_start(times) if times.size else np.empty(times.shape)
        slack = _END_SLACK * self.duration
        for dtype in (dtype for dtype in (times.dtype, self.start.dtype) if dtype.kind == "f"):
            slack += 2 * float(np.finfo(dtype).eps) * max(abs(float(self.start)), abs(float(self.end)))
        outside = (elapsed < -slack) | (elapsed > self.duration + slack)
        if outside.any() and not beyond:
            row = int(np.argmax(outside))
            label = f"{name}[{row}]" if times.ndim else name
            span = f"[{self.start}, {self.end}]"
            raise InputError(f"{label} = {times.flat[row]} is outside the curve's times {span}{remedy}")
        return np.where(outside, elapsed, np.clip(elapsed, 0.0, self.duration))

    def times(self, elapsed: Array) -> Array:
        """Convert back, to the user's kind of time."""
        if self.dated:
            since_1970 = np.array([self.start, self.end]) - np.zeros((), self.start.dtype)
            times = self.start + _as_ticks(elapsed, np.abs(since_1970 / _SECOND).max())
        elif self.start.dtype.kind == "i" and max(abs(self.start), abs(self.end)) > _EXACT_INTEGERS:
            times = self.start + np.rint(elapsed).astype(np.int64)
        else:
            times = self.start + elapsed
        return np.where(elapsed >= self.duration, self.end, np.minimum(times, self.end))

    def lasting(self, duration: float) -> "Clock":
        """The clock with the same start, which ends after this much elapsed time."""
        if not self.dated:
            return Clock(self.start, np.float64(self.start) + duration)
        since_1970 = (self.start - np.zeros((), self.start.dtype)) / _SECOND
        return Clock(self.start, self.start + _as_ticks(np.array(duration), abs(since_1970) + duration)[()])

    @property
    def offset(self) -> float:
        """What a user's function of time sees at the start: dates count seconds from there."""
        return 0.0 if self.dated else float(self.start)
