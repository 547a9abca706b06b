"""One channel as a file holds it, and many of them on one clock."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jaxmodal._errors import InputError
from jaxmodal._limits import check_fits
from jaxmodal.io._notes import Doubt
from jaxmodal.io._tables.headers import METRES
from jaxmodal.io._words import fold, listed

_G = 9.80665
_SIZES = {"g": _G, "mg": 1e-3 * _G, "ug": 1e-6 * _G, "%g": 0.01 * _G}
_SIZES |= {"gal": 0.01, "mgal": 1e-5, "um": 1e-6, "nm": 1e-9, **METRES}
_SECOND = r"s(?:ec)?"
_UNIT = re.compile(
    r"(\d*\.?\d+(?:e[+-]?\d{1,2})?)?\*?(?:([mu%]?g|m?gal)(?:'?s)?|([cmun]?m|ft|in)"
    rf"(?:/{_SECOND}(?:\^|\*\*)?2|/{_SECOND}/?{_SECOND}|[.*·]?{_SECOND}\^?-2))"
)
_GAP = 1.5  # usual steps
_MOST_MISSING = 0.1  # of a record
_ON_TIME = 0.01  # of a step
_OVERHANG = 2  # steps by which a channel may end early and still not cut the others short


@dataclass(frozen=True, eq=False)
class Trace:
    """A channel's samples, at times in seconds that rise.

    Attributes:
        names: All that a channel table may call it. The first is shown.
        unit: As the file spells it, or "".
        date: The seconds from 1970 to the zero of `times`, if the file states that.
    """

    source: str
    names: tuple[str, ...]
    times: Float[np.ndarray, "samples"]
    values: Float[np.ndarray, "samples"]
    unit: str = ""
    date: float | None = None

    def __post_init__(self) -> None:
        if len(self.times) < 2:
            raise InputError(f"{self.source}: channel {self.names[0]} has fewer than two samples")
        with np.errstate(all="ignore"):
            steps = np.diff(self.times)
        for row in np.flatnonzero(~((steps > 1e-9) & (steps < 1e9)))[:1]:
            raise InputError(
                f"{self.source}: the time goes from {self.times[row]:.10g} to "
                f"{self.times[row + 1]:.10g} s, but must rise in steps"
            )

    @property
    def step(self) -> float:
        """The usual one."""
        return float(f"{np.median(np.diff(self.times)):.9g}")


def size_of(unit: str) -> float | None:
    """In m/s², of such as "g", "cm/sec2" or "2.4e-6 m/s²"; None if it is no acceleration."""
    text = re.sub(r"[\s()\[\]]", "", fold(unit)).replace("μ", "u").replace("−", "-")
    found = _UNIT.fullmatch(text)
    return (float(found[1] or 1) * _SIZES[found[2] or found[3]] or None) if found else None


def on_one_clock(
    traces: Sequence[Trace], notes: list[str]
) -> tuple[Float[np.ndarray, "time channels"], float]:
    """The samples at the longest step, over the time that all channels cover; and that step."""
    dates = [x.date for x in traces if x.date is not None]
    if 0 < len(dates) < len(traces):
        undated = _named(x for x in traces if x.date is None)
        notes.append(Doubt(f"{undated} has no date, and is taken to start with the earliest"))
    if dates:
        first = min(x.date + x.times[0] for x in traces if x.date is not None)
        shifts = [-x.times[0] if x.date is None else round(x.date - first, 6) for x in traces]
        traces = [replace(x, times=x.times + t) for x, t in zip(traces, shifts, strict=True)]
    dt = max(x.step for x in traces)
    if finer := [x for x in traces if x.step < (1 - 1e-4) * dt]:
        notes.append(f"{_named(finer)} is filtered and resampled to the others' step of {dt:g} s")

    late, early = max(traces, key=lambda x: x.times[0]), min(traces, key=lambda x: x.times[-1])
    start, end, last = late.times[0], early.times[-1], max(x.times[-1] for x in traces)
    if end - start < dt:
        raise InputError(
            f"channel {late.names[0]} starts {start - end:.6g} s after channel {early.names[0]} "
            "ends; expected records of one event"
        )
    if _ON_TIME * dt < last - end <= (_OVERHANG + _ON_TIME) * dt:
        notes.append(f"channel {early.names[0]} ends {last - end:.3g} s early, and its end is held")
        end = last
    whole = last - min(x.times[0] for x in traces)
    if whole - (end - start) > _ON_TIME * dt:
        notes.append(
            (Doubt if end - start < (1 - _MOST_MISSING) * whole else str)(
                f"the channels are aligned by their times, and cut to the {end - start:.6g} s of "
                f"{whole:.6g} s that all cover: {late.names[0]} starts last, and {early.names[0]} "
                "ends first"
            )
        )
    _tell_of_steps(traces, notes)
    count = int((end - start) / dt + _ON_TIME) + 1
    check_fits(count * len(traces), "the records", "cut them shorter")
    times = start + dt * np.arange(count)
    return np.column_stack([_sampled(x, times, dt) for x in traces]), dt


def _tell_of_steps(traces: Sequence[Trace], notes: list[str]) -> None:
    """Name gaps and uneven steps, once for all the channels that share them."""
    found: dict[str, list[Trace]] = {}
    for trace in traces:
        steps, step = np.diff(trace.times), trace.step
        gaps = np.flatnonzero(steps > _GAP * step)
        if len(gaps):
            before, after = trace.times[steps.argmax() :][:2]
            where = f"{len(gaps)} gaps, the longest" if len(gaps) > 1 else "a gap"
            where += f" from {before:.10g} to {after:.10g} s"
            if np.sum(steps[gaps] - step) > _MOST_MISSING * steps.sum():
                raise InputError(
                    f"{trace.source}: channel {trace.names[0]} has {where}, and lacks too much to "
                    "bridge; cut the records short of it, or leave that channel out"
                )
            found.setdefault(Doubt(f"has {where}, bridged by a straight line"), []).append(trace)
        if np.ptp(np.delete(steps, gaps)) > _ON_TIME * step:
            found.setdefault("has uneven steps, and is resampled", []).append(trace)
    notes += [type(text)(f"{_named(some)} {text}") for text, some in found.items()]


def _sampled(
    trace: Trace, times: Float[np.ndarray, "time"], dt: float
) -> Float[np.ndarray, "time"]:
    nearest = np.searchsorted(trace.times, times - _ON_TIME * dt).clip(max=len(trace.times) - 1)
    times, step = times.clip(*trace.times[[0, -1]]), trace.step
    if step > 0.9 * dt and (np.abs(trace.times[nearest] - times) <= _ON_TIME * dt).all():
        return trace.values[nearest]

    from scipy import interpolate, signal

    own, values = trace.times, trace.values
    # A spline would swing wildly in a gap.
    bridges = [
        np.linspace(own[k], own[k + 1], round((own[k + 1] - own[k]) / step) + 1)
        for k in np.flatnonzero(np.diff(own) > _GAP * step)
    ]
    knots = np.unique(np.concatenate([own, *bridges]))
    values = np.interp(knots, own, values)
    if step <= 0.9 * dt:
        even = np.linspace(own[0], own[-1], len(knots))
        low_pass = signal.butter(10, 0.9 * step / dt, output="sos")
        values = interpolate.CubicSpline(knots, values)(even)
        knots, values = even, signal.sosfiltfilt(low_pass, values, padlen=min(len(even) - 1, 100))
    return interpolate.CubicSpline(knots, values)(times)


def _named(traces: Iterable[Trace]) -> str:
    names = [x.names[0] for x in traces]
    return f"channel {names[0]}" if len(names) == 1 else f"each of {listed(names, 6)}"
