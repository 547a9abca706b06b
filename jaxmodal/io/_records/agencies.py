"""The formats that agencies publish: CSMIP V2, COSMOS, USGS SMC, PEER AT2 and miniSEED; and zips.

Each states its number of samples, and a file that holds another number is refused.
"""

import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from io import BytesIO
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxmodal._errors import InputError
from jaxmodal.io._formats.encoding import File
from jaxmodal.io._formats.library import import_extra, reading
from jaxmodal.io._records.traces import Trace
from jaxmodal.io._words import listed

FORMATS = "CSMIP V2, COSMOS V2c, USGS SMC, PEER AT2 or miniSEED"
_ZONES = {"pst": -8, "pdt": -7}  # hours from UTC; any other is the same for a whole station
_NESTED_ZIPS = 2
_SMC_UNDEFINED, _COSMOS_UNDEFINED = 1e38, -999


def read_agency_file(file: File, notes: list[str]) -> list[Trace] | None:
    """The accelerations in a file or a zip, or None if it is in none of these formats."""
    if not file.data.startswith(b"PK\x03\x04"):
        traces = _traces(file.path, file.data)
        if traces == []:
            raise InputError(f"{file.path} holds no acceleration; expected the file that does")
        return traces
    with reading(file.path, "a zip file"):
        members = list(_members(file, file.path, file.data, [], _NESTED_ZIPS))
    if any(path.name in ("[Content_Types].xml", "mimetype") for path, _ in members):
        return None  # a workbook
    found = [(path, _traces(path, data)) for path, data in members]
    passed = listed((path.name for path, traces in found if not traces), 4)
    if not any(traces for _, traces in found):
        raise InputError(f"{file.path} holds no acceleration as {FORMATS}, only {passed}")
    notes += [f"{file.path}: passed over {passed}"] * bool(passed)
    return [trace for _, traces in found for trace in traces or ()]


def _members(
    file: File, path: Path, data: bytes, sizes: list[int], depth: int
) -> Iterator[tuple[Path, bytes]]:
    """The files in a zip and in the zips inside it, which together stay within the limit."""
    with zipfile.ZipFile(BytesIO(data)) as archive:
        sizes += [member.file_size for member in archive.infolist()]
        file.check_size(sum(sizes))
        for member in (x for x in archive.infolist() if not x.is_dir()):
            inner, contents = path / member.filename.lstrip("/"), archive.read(member)
            if depth and inner.suffix.lower() == ".zip":
                yield from _members(file, inner, contents, sizes, depth - 1)
            else:
                yield inner, contents


def _traces(path: Path, data: bytes) -> list[Trace] | None:
    for kind, (signature, read) in _READERS.items():
        if re.match(signature, data[:1000].removeprefix(b"\xef\xbb\xbf"), re.IGNORECASE):
            with reading(path, kind):
                traces = list(read(path, data))
            if len(traces) == 1:
                return [replace(x, names=(*x.names, path.stem, path.name)) for x in traces]
            return [replace(x, names=(*x.names, f"{path.stem}:{x.names[0]}")) for x in traces]
    return None


def _csmip(path: Path, data: bytes) -> Iterator[Trace]:
    for block in re.split(r"(?im)^(?=corrected accelerogram)", _text(data))[1:]:
        found = _search(
            r"(\d+) points of accel data equally spaced at +([\d.]+) sec(.*)\n", block, "samples"
        )
        head, rest = block[: found.start()], found[3]
        width = re.search(r"\(\d+[a-z](\d+)\.", rest, re.IGNORECASE)
        values = _fixed(block[found.end() :], int(found[1]), int(width[1]) if width else 10)
        unit = _search(r"(?:units:| in) +([a-z/2]+)", rest, "a unit")[1]
        # A station numbers its channels across its recorders.
        number = re.search(r"sta chn: *(\d+)", head, re.IGNORECASE)
        number = number or _search(r"chan +(\d+)", head, "a channel's number")
        times = float(found[2]) * np.arange(len(values))
        yield Trace(str(path), _numbered(number[1]), times, values, unit, _csmip_date(head))


def _csmip_date(head: str) -> float | None:
    found = re.search(
        r"(?:start|trigger) time: *(\d+)/ ?(\d+)/(\d+), *(\d+): ?(\d+)(?:: ?(\d*\.?\d+))? *(\w*)",
        head.lower(),
    )
    if not found:
        return None
    month, day, year, hour, minute = map(int, found.groups()[:5])
    year += 0 if year > 99 else 1900 if year > 60 else 2000
    return _date(year, month, day, hour - _ZONES.get(found[7], 0), minute, float(found[6] or 0))


def _cosmos(path: Path, data: bytes) -> Iterator[Trace]:
    for block in re.split(r"(?im)^(?=.{0,40}\(format v\d+\.\d+ with)", _text(data))[1:]:
        found = re.search(r"(?im)^ *(\d+) acceleration +pts.*units *= *([^(,]*)(.*)\n", block)
        if not found:
            if "acceleration" in block[:40].lower():
                raise ValueError("it ends before its samples")
            continue
        head = block[: found.start()]
        whole, real = (
            _cosmos_values(_search(rf"(\d+) {kind}-header values(.*)\n", head, "a header"))
            for kind in ("integer", "real")
        )
        values, (year, _, month, day, hour, minute) = _cosmos_values(found), whole[39:45]
        is_dated = min(year, month, day, hour, minute, real[29]) > _COSMOS_UNDEFINED
        date = _date(year, month, day, hour, minute, real[29]) if is_dated else None
        step = real[61] / 1000 if real[61] > 0 else real[33]
        names = _codes(head) + (_numbered(f"{whole[49]:.0f}") if whole[49] > 0 else ())
        times = step * np.arange(len(values))
        yield Trace(str(path), names or (path.stem,), times, values, found[2].strip(), date)


def _cosmos_values(heading: re.Match[str]) -> Float[np.ndarray, "values"]:
    """Those under a line that starts with their number and ends in their Fortran format."""
    width = _search(r"format *= *\(\d*[a-z](\d+)", heading[0], "a format")[1]
    return _fixed(heading.string[heading.end() :], int(heading[1]), int(width))


def _smc(path: Path, data: bytes) -> Iterator[Trace]:
    lines = _text(data).split("\n")
    if "ACCELEROGRAM" not in lines[0].upper():
        return
    whole, real = _fixed("\n".join(lines[11:17]), 48, 10), _fixed("\n".join(lines[17:27]), 50, 15)
    first = 27 + max(int(whole[15]), 0)
    values = _fixed("\n".join(lines[first:]), int(whole[16]), 10)
    times = np.arange(len(values)) / real[1]
    if real[1] > _SMC_UNDEFINED:  # digitised film: pairs of a time and a value
        times, values = values.reshape(-1, 2).T
        rises = times > np.maximum.accumulate(np.append(-np.inf, times[:-1]))
        times, values = times[rises], values[rises]
    # The format has the day of the year and milliseconds. Some writers put a month and a day.
    year, day, hour, minute, second, milli = whole[1:7]
    is_by_month = [f"{x:02.0f}" for x in whole[1:4]] == lines[3].split()[:3]
    if min(whole[1:6]) < 0:
        date = None
    elif is_by_month and minute < 24 and milli < 60 and (day, hour) != (1, 1):
        date = _date(*whole[1:7].clip(min=0))
    else:
        date = _date(year, 1, day, hour, minute, second + max(milli, 0) / 1000)
    names = _codes("\n".join(lines[27:first])) or (path.stem,)
    yield Trace(str(path), names, times, values, "cm/s2", date)


def _peer(path: Path, data: bytes) -> Iterator[Trace]:
    *_, kind, sizes, rest = _text(data).split("\n", 4)
    if "ACCELERATION" not in kind.upper():
        return
    count, step = re.findall(r"\d*\.?\d+(?:[Ee][+-]?\d+)?", sizes)[:2]
    # A minus sign may take the place of the space before it.
    values = _checked(re.sub(r"(?<=\d)-(?=\d?\.)", " -", rest).split(), int(count))
    unit = _search(r"units of +([a-z/2]+)", kind, "a unit")[1]
    yield Trace(str(path), (path.stem,), float(step) * np.arange(len(values)), values, unit)


def _miniseed(path: Path, data: bytes) -> Iterator[Trace]:
    stream = import_extra("obspy", f"{path} is miniSEED, which").read(BytesIO(data), "MSEED")
    if sum(x.stats.mseed.number_of_records * x.stats.mseed.record_length for x in stream) < len(
        data
    ):
        raise ValueError("some of its records cannot be read")
    for code in dict.fromkeys(part.id for part in stream):
        parts = sorted((x for x in stream if x.id == code), key=lambda x: x.stats.starttime)
        start, channel = parts[0].stats.starttime, parts[0].stats.channel
        times = np.concatenate([x.times() + (x.stats.starttime - start) for x in parts])
        values = _checked(np.concatenate([x.data for x in parts]), len(times))
        yield Trace(str(path), (code, channel), times, values, "", start.timestamp)


_READERS: dict[str, tuple[bytes, Callable[[Path, bytes], Iterator[Trace]]]] = {
    "COSMOS": (rb".{0,40}\(format v\d+\.\d+ with", _cosmos),
    "CSMIP V2": (rb"corrected accelerogram", _csmip),
    "USGS SMC": (rb"\d (?:(?:un)?corrected accelerogram|velocity|displacement|\w+ spectr)", _smc),
    "PEER AT2": (rb"(?:.*\n){2}.*units of.*\n.*npts", _peer),
    "miniSEED": (rb"[\d \0]{6}[DRQM][ \0][\w -]{12}[\0-\x08\x80-\xff]", _miniseed),
}


def _text(data: bytes) -> str:
    text = data.removeprefix(b"\xef\xbb\xbf").decode("latin-1").rstrip("\0\x1a")
    return re.sub(r"\r+\n?", "\n", text)


def _search(pattern: str, text: str, what: str) -> re.Match[str]:
    if found := re.search(pattern, text, re.IGNORECASE):
        return found
    raise ValueError(f"it lacks {what}")


def _fixed(text: str, count: int, width: int) -> Float[np.ndarray, "values"]:
    """The fields of this width, which may touch, on the lines of numbers that start a text."""
    ending = re.search(r"[^-+.\dEeDd \n]|(?<![\d.])[EeDd]", text)
    lines = text[: text.rfind("\n", 0, ending.start()) + 1 if ending else None].split("\n")
    rows = [line.rstrip().replace("D", "E") for line in lines]
    if any(len(row) % width for row in rows):
        raise ValueError(f"a line of numbers does not fall into fields of {width} characters")
    return _checked([row[k : k + width] for row in rows for k in range(0, len(row), width)], count)


def _checked(fields: list[str] | np.ndarray, count: int) -> Float[np.ndarray, "values"]:
    if len(fields) != count:
        raise ValueError(f"it announces {count:,} values, but has {len(fields):,}")
    values = np.array(fields, dtype=float)
    if not np.isfinite(values).all():
        raise ValueError("a value is not finite")
    return values


def _date(
    year: float, month: float, day: float, hour: float, minute: float, second: float
) -> float:
    since = timedelta(days=day - 1, hours=hour, minutes=minute, seconds=second)
    return (datetime(int(year), int(month), 1, tzinfo=UTC) + since).timestamp()


def _numbered(number: str) -> tuple[str, ...]:
    return str(int(number)), f"chan {int(number)}", f"channel {int(number)}", f"ch {int(number)}"


def _codes(comments: str) -> tuple[str, ...]:
    """The station, component, network and location, such as 1103.HN2.NP.RC."""
    return tuple(re.findall(r"<SCNL>(\S+)", comments)[:1])
