"""A text file or a workbook as sheets of lines."""

from pathlib import Path

from battery.errors import InputError
from battery.lab.tables.sheets import Sheet, text_sheet
from battery.lab.tables.workbook import is_workbook, workbook_sheets
from battery.text import read_bytes


def open_sheets(path: Path, max_bytes: int, only: str | None) -> list[Sheet]:
    """`only` names one sheet of a workbook."""
    return sheets_of(path, read_bytes(path, max_bytes), only)


def sheets_of(path: Path, data: bytes, only: str | None) -> list[Sheet]:
    if only is not None and not is_workbook(data):
        raise InputError(f"{path}: is no workbook, so --sheet does not apply")
    sheets = workbook_sheets(path, data, only) if is_workbook(data) else [text_sheet(path, data)]
    if not any(line.strip() for sheet in sheets for line in sheet.lines):
        raise InputError(f"{path}: is empty")
    return sheets
