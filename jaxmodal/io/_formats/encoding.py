"""The one place where a file's bytes are read and become text."""

import codecs
import locale
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path

from jaxmodal._errors import InputError
from jaxmodal._limits import MAX_FILE_BYTES

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN = "cp1252"
_CODE_PAGES = [_WESTERN, "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]
_SAMPLE_BYTES = 20_000
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")


class NotTextError(InputError):
    """A file that was read as text is something else."""


@dataclass(frozen=True)
class File:
    """A file or pipe, which is read once.

    Attributes:
        limit: The bytes that it may hold, unpacked, if not the usual number.
        sense: Scores a reading of its first lines, because a file does not state its code page.
        is_matrix: Whether a model's mass or stiffness is wanted of it.
    """

    path: Path
    limit: int | None = None
    sense: Callable[[str], int] = lambda _: 0
    is_matrix: bool = False

    @property
    def most_bytes(self) -> int:
        return self.limit or MAX_FILE_BYTES

    def check_size(self, size: int) -> None:
        """Refuse contents that take `size` bytes, unpacked, if that is too many."""
        if size > self.most_bytes:
            raise InputError(
                f"{self.path} holds {size / 1e6:,.0f} MB or more, above the limit of "
                f"{self.most_bytes / 1e6:,.0f} MB"
            )

    @cached_property
    def data(self) -> bytes:
        self.check_size(self.path.stat().st_size)
        with self.path.open("rb") as file:
            data = file.read() if self.path.is_file() else file.read(self.most_bytes + 1)
        self.check_size(len(data))
        return data

    @cached_property
    def text(self) -> str:
        """In any Unicode form or Windows code page, with every line ending in "\\n"."""
        encoding = _unicode_form(self.data)
        try:
            text = self.data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            if encoding not in (None, "utf-8"):
                raise NotTextError(
                    f"{self.path} is not a text file, or is cut short: {error}"
                ) from None
            text = _legacy_text(self.data.removeprefix(codecs.BOM_UTF8), self.sense)
        text = text.replace("\ufeff", "").rstrip("\x00\x1a")  # DOS ends a file with Ctrl-Z
        if _CONTROL.search(text):
            raise NotTextError(f"{self.path} is not a text file, or is damaged")
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")

    def lines(self) -> Iterator[tuple[int, str]]:
        """One at a time, with their numbers."""
        found = re.finditer("(?m)^.*", self.text.replace("\xa0", " "))
        return enumerate((line[0] for line in found), start=1)


def read_text(path: str | PathLike[str]) -> str:
    return File(Path(path)).text


def _unicode_form(data: bytes) -> str | None:
    """The encoding that a byte-order mark states, or that UTF-16's zero bytes give away."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 > low.count(0):
            return encoding
    return None


def _legacy_text(data: bytes, sense: Callable[[str], int]) -> str:
    """The likeliest reading. Code pages agree on digits, so a wrong guess changes no number."""
    sample = b"\n".join(line for line in data[:_SAMPLE_BYTES].splitlines() if not line.isascii())
    as_utf8 = sample.decode("utf-8", errors="replace")
    if 2 * as_utf8.count("\ufffd") < len(re.findall(r"[^\x00-\x7f]", as_utf8)):
        # UTF-8, but for a few bytes that an older editor added.
        escaped = data.decode("utf-8", errors="surrogateescape")
        return re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), escaped)
    readings = {}
    local = [page for page in [locale.getencoding()] if page.startswith("cp")]  # on Windows
    for page in (*local, _detected(sample), *_CODE_PAGES):
        with suppress(UnicodeDecodeError, LookupError):
            readings[page] = sample.decode(page)
    best = max(readings, key=lambda page: sense(readings[page]), default=_WESTERN)
    return data.decode(best, errors="replace")


def _detected(sample: bytes) -> str:
    from charset_normalizer import from_bytes

    # Accents stand alone among ASCII letters, which is too little for a detector to go by.
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][@-~]){2}", sample):
        return _WESTERN
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else _WESTERN
