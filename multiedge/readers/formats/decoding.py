"""From the bytes of a text file to UTF-8 with plain line ends."""

import codecs
import re

from multiedge_derive.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def to_utf8(name: str, data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """`encoding` is for files that neither carry a byte-order mark nor are UTF-8, so one flag serves mixed files."""
    if wide := _wide_encoding(data):
        data = _decode(name, data, wide).encode()
    elif re.search(rb"[\x01-\x08\x0e-\x19]", data[:4096]):
        raise InputError(f"{name} is neither text nor a format that multiedge reads. Save it as CSV.")
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError as error:
            data = data.removeprefix(codecs.BOM_UTF8)
            data = (_decode(name, data, encoding) if encoding else _western(name, data, error.start, notes)).encode()
    data = data.replace(codecs.BOM_UTF8, b"").replace(b"\x00", b"").removesuffix(b"\x1a")
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(name: str, data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError:
        raise InputError(f"{name} is not valid {encoding}. Save it as UTF-8, or name its --encoding.") from None


def _is_utf8(data: bytes) -> bool:
    return data.decode("utf-8", "ignore").encode() == data


def _western(name: str, data: bytes, first: int, notes: list[str]) -> str:
    """Stray bytes as Windows-1252, if they look like accents within Latin words and not like another script."""
    text = data.decode("utf-8", "surrogateescape")
    stray = "[\udc80-\udcff]"
    runs = [run for run in re.findall(rb"[\x80-\xff]+", data[: first + 100_000]) if not _is_utf8(run)]
    foreign = re.search("[\udc81\udc8d\udc8f\udc90\udc9d]|[a-z][\udca3\udcb3\udcb9\udcbf][a-z]", text)
    if foreign or any(len(run) > 3 for run in runs):
        line = data.count(b"\n", 0, first) + 1
        raise InputError(
            f"{name}, line {line}: the text is neither UTF-8 nor Western European. "
            "Name its code page, as in --encoding cp1251, or save it as UTF-8."
        )
    word = re.search(f"[A-Za-z]{{0,20}}{stray}[A-Za-z]{{0,20}}", text)
    western = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    example = word[0].translate(western) if word else ""
    notes.append(f"{name} is not UTF-8 and was read as Windows-1252 ('{example}'); --encoding changes that.")
    return text.translate(western)
