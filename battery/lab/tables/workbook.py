"""An .xlsx workbook as sheets of text, so that one reader serves both."""

import datetime
import io
import warnings
import zipfile
from contextlib import closing
from pathlib import Path

from battery.config.settings import suggestion
from battery.errors import InputError
from battery.lab.tables.sheets import MAX_BYTES, MAX_LINES, SEPARATOR, Sheet

MAX_UNPACKED_BYTES = 300_000_000
# Measured data packs about tenfold.
MAX_PACKING = 100
MAX_CELLS = 30_000_000


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def names_a_workbook(members: list[str]) -> bool:
    return any(member.startswith("xl/") for member in members)


def workbook_sheets(path: Path, data: bytes, only: str | None) -> list[Sheet]:
    try:
        _check_archive(path, data)
        with warnings.catch_warnings():
            # They concern styles and extensions, of which nothing is used here.
            warnings.simplefilter("ignore")
            return _sheets(path, data, only)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip, XML and number parsers raise
        cause = str(error).partition("\n")[0][:100]
        raise InputError(f"{path}: is a damaged workbook ({cause}). Export it again.") from None


def _check_archive(path: Path, data: bytes) -> None:
    """zipfile never unpacks more than an entry declares, so the declared sizes bound the work."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        entries = archive.infolist()
    if not names_a_workbook([entry.filename for entry in entries]):
        raise InputError(f"{path}: is an archive, but no .xlsx workbook. Unpack it, or save it as .xlsx or CSV.")
    size, limit = sum(entry.file_size for entry in entries), min(MAX_UNPACKED_BYTES, 5e6 + MAX_PACKING * len(data))
    if size > limit:
        raise InputError(
            f"{path}: unpacks to {size / 1e6:.0f} MB, beyond the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB "
            f"or {MAX_PACKING} times its size. Save it as CSV."
        )


def _sheets(path: Path, data: bytes, only: str | None) -> list[Sheet]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"{path}: reading a workbook needs openpyxl. Run pip install 'modular-bms[lab]', or save it as CSV."
        ) from None

    sheets = []
    rows = cells = characters = 0
    with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)) as book:
        titles = [page.title for page in book.worksheets]
        if only is not None and only not in titles:
            raise InputError(f"{path}: has no sheet {only!r}. {suggestion(only, titles)}")
        for page in book.worksheets:
            if only not in (None, page.title):
                continue
            # Some testers declare a size of one cell, which would hide the rest.
            page.reset_dimensions()
            lines = []
            for row in page.iter_rows(values_only=True):
                lines.append(SEPARATOR.join(map(_text, row)).rstrip(SEPARATOR))
                rows, cells, characters = rows + 1, cells + len(row), characters + len(lines[-1])
                if rows > MAX_LINES or cells > MAX_CELLS or characters > MAX_BYTES:
                    raise InputError(f"{path}: is beyond the limit of {MAX_LINES:,} rows or {MAX_CELLS:,} cells")
            sheets.append(Sheet(path, lines, page.title))
    return sheets


def _text(value: object) -> str:
    if isinstance(value, float | int):
        return repr(value)
    if isinstance(value, datetime.datetime) and value.year <= 1900:
        # A duration of a day or more in a clock format shows as a date just after the workbook's epoch.
        value -= datetime.datetime(1899, 12, 31 if value < datetime.datetime(1900, 3, 1) else 30)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else " ".join(str(value)[:200].split())
