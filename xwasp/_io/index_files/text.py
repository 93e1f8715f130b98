"""A file's lines, whatever its encoding and line ends."""

import codecs
import re
import unicodedata
from pathlib import Path

MAX_BYTES = 20_000_000
LINE_END = re.compile(r"\r{0,2}\n|\r")

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NETCDF = "a NetCDF file; open it with xr.open_dataset"
_SAVE_AS_CSV = "save the sheet as CSV (File > Save As > CSV UTF-8), and pass that file"
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers")
_SIGNATURES = {
    b"CDF\x01": _NETCDF,
    b"CDF\x02": _NETCDF,
    b"CDF\x05": _NETCDF,
    b"\x89HDF": _NETCDF,
    b"PK\x03\x04": f"a zip archive or a workbook; unpack the archive, or {_SAVE_AS_CSV}",
    b"\xd0\xcf\x11\xe0": f"a workbook; {_SAVE_AS_CSV}",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"%PDF": "a PDF; download the provider's text file",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")
# Typeset minus signs, page breaks, marks left by joining files, and DOS's end of file.
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011", "-")
    | {"\x0c": " "}
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each digit.
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        high = head[start::2]
        low = head[1 - start :: 2]
        if high.count(0) > 0.8 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    return None


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    with path.open("rb") as file:
        head = file.read(8)
        # Web sites also hand out HTML, XML and plain text under the name .xls.
        is_text = not head.removeprefix(codecs.BOM_UTF8).startswith((b"PK", b"\xd0\xcf", b"<"))
        if path.suffix.lower() in _WORKBOOKS and not is_text:
            raise ValueError(f"It is not a text file, but a workbook; {_SAVE_AS_CSV}.")
        for signature, kind in _SIGNATURES.items():
            if head.startswith(signature):
                raise ValueError(f"It is not a text file, but {kind}.")
        # A pipe has no size to ask for, so the read is bounded as well.
        too_large = path.stat().st_size > max_bytes
        content = b"" if too_large else head + file.read(max_bytes)
    if too_large or len(content) > max_bytes:
        raise ValueError(
            f"It is larger than {max_bytes // 10**6} MB, the limit for such a file; read it with "
            "pandas.read_csv, or split it."
        )
    return content


def _decoded(content: bytes, encoding: str | None, legacy: str) -> tuple[str, str]:
    encoding = encoding or _marked_encoding(content[:4096])
    if encoding is None:
        try:
            return content.decode("utf-8"), "utf-8"
        except UnicodeDecodeError:
            # Digits are alike in all legacy code pages: a wrong guess only garbles names.
            return content.decode(legacy, errors="replace"), legacy
    try:
        return content.decode(encoding), encoding
    except (UnicodeError, LookupError) as error:
        raise ValueError(
            f"It cannot be read as {encoding} ({error}); pass the right encoding=, or save it as "
            "UTF-8."
        ) from error


def read_text(
    path: Path, encoding: str | None, max_bytes: int = MAX_BYTES, legacy: str = "cp1252"
) -> tuple[str, str]:
    """The text of a file as it is written, and its encoding: `legacy` if nothing else fits."""
    text, encoding = _decoded(_read_bytes(path, max_bytes), encoding, legacy)
    text = text.rstrip("\x00")
    if control := _CONTROL.search(text):
        line = len(LINE_END.findall(text, 0, control.start())) + 1
        raise ValueError(
            f"It is binary, not text: line {line} has the control character {control[0]!r}. Remove "
            "it, or pass the provider's text file or a CSV."
        )
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise ValueError("It is a web page, not a table; download the plain text file.")
    if not text.strip():
        raise ValueError("It is empty; download or export it again.")
    return text, encoding


def plain(text: str) -> str:
    """Text with ordinary digits, spaces and minus signs in place of typeset ones."""
    if text.isascii() and text.isprintable():
        return text
    return unicodedata.normalize("NFKC", text).translate(_PLAIN)


def read_lines(path: Path, encoding: str | None) -> tuple[list[str], str]:
    """The plain lines of a text file, and the encoding that they were in."""
    text, encoding = read_text(path, encoding)
    return LINE_END.split(plain(text)), encoding
