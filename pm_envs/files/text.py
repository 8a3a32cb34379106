"""Users' files as text, whatever their encoding."""

import codecs
import re
import unicodedata
import warnings
from pathlib import Path

from pm_envs.core.parameters import Notice

MB = 10**6
_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it comes first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")


def notify(message: str) -> None:
    warnings.warn(message, Notice, stacklevel=2)


def folded(name: str) -> str:
    """A name without its letter case, spaces and punctuation, for matching headers."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def tidy(text: str) -> str:
    """Without invisible marks, and with one spelling of a space and of each accented letter."""
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text).replace("\u00a0", " "))


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            content = file.read(limit + 1) if size <= limit else b""
    except OSError as error:
        raise ValueError(f"{path}: cannot be read: {error.strerror}") from None
    if max(size, len(content)) > limit:
        raise ValueError(f"{path}: is larger than the limit of {limit // MB} MB")
    return content


def decode(path: Path, content: bytes, encoding: str | None, fix: str) -> str:
    """The text, with plain line ends. `fix` tells the user how to name another encoding."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"{path}: unknown encoding {encoding!r}; try cp1252, utf-8 or utf-16") from None
    except UnicodeDecodeError as error:
        row = len((content[: error.start].decode(encoding or "utf-8", "ignore") + ".").splitlines())
        if encoding:
            raise ValueError(f"{path}, row {row}: is not valid {encoding}; {fix}") from None
        text = _from_code_page(f"{path}, row {row}", content, error.start, fix)
    if "\0" in text:
        raise ValueError(f"{path}: is not a text file; save it as UTF-8 text")
    return tidy(text).replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(content: bytes) -> str | None:
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) <= len(content[:2000]) // 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _from_code_page(place: str, content: bytes, first: int, fix: str) -> str:
    """No file says which code page it is in. Only names depend on it, so read on, and show the choice."""
    if b"\0" in content:
        return "\0"
    begin = max(content.rfind(b"\n", 0, first), content.rfind(b"\r", 0, first)) + 1
    foreign = re.search(rb"[\x80-\xff]{4}|\x83.\x83", content[begin : begin + 20_000])  # Not Latin letters.
    if not content[:begin].isascii() or (not foreign and re.search(rb"\xc3[\xa0-\xbf]", content)):
        raise ValueError(f"{place}: is not UTF-8, though other text in the file is; save it as UTF-8")
    sample = content[begin : begin + 20_000].rsplit(b"\n", 1)[0]
    pages = ["cp1252", "cp1250", *_OTHER_SCRIPTS]
    if foreign:
        from charset_normalizer import from_bytes

        pages = [match.encoding for match in from_bytes(sample, cp_isolation=_OTHER_SCRIPTS)] + pages
    for page in pages:
        try:
            text = content.decode(page)
        except UnicodeDecodeError:
            continue
        shown = sample.decode(page, "replace").splitlines()[0][:60]
        notify(
            f"{place}: is not UTF-8, and was read in code page {page} as {shown!r}; if that is wrong, {fix}"
        )
        return text
    raise ValueError(f"{place}: is neither UTF-8 nor in a known Windows code page; {fix}")
