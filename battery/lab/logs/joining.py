"""Several files as one pack's log: which of them are logs, what they settle for each other, and their order."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from battery.errors import InputError
from battery.lab.logs.clocks import OpenDateOrderError
from battery.lab.logs.columns import choose_columns
from battery.lab.logs.log_file import LogFile, open_log_file
from battery.lab.logs.options import LogOptions
from battery.lab.logs.response import Response
from battery.lab.logs.sample import NoRecordsError
from battery.lab.logs.sign import OpenSign, Sign
from battery.lab.logs.survey import Survey, survey_of
from battery.lab.tables.archives import ArchiveError, Source

# Long enough for a pack to count as rested, and for nobody to take the files for one unbroken record.
UNDATED_GAP_S = 6 * 3600


@dataclass(frozen=True)
class Part:
    """`to_shared_s` takes the file's time to an axis that it shares with those before it, if there is one."""

    survey: Survey
    sign: Sign
    to_shared_s: float | None


def parts_of(
    sources: list[Source],
    options: LogOptions,
    need_voltage: bool,
    max_lines: int,
    notes: list[str],
    progress: Callable[[float], None],
) -> list[Part]:
    files = _log_files(sources, options, need_voltage, max_lines, notes)
    surveys = _surveys(files, options, need_voltage, notes, progress)
    for survey in surveys:
        cells, first_cells = len(survey.voltages.cells), len(surveys[0].voltages.cells)
        if cells != first_cells:
            raise InputError(
                f"{survey.file.source.path}: has {cells} series cells, but {surveys[0].file.source.path} has "
                f"{first_cells}. Give only files of one pack."
            )
    placed = _in_order(surveys, notes)
    responses = _responses(surveys)
    parts = [Part(survey, _sign(survey, responses), to_shared_s) for survey, to_shared_s in placed]
    for survey, _ in placed:
        name = "" if survey is placed[0][0] else f"{survey.file.source.path}: "
        notes += [name + note for note in survey.notes if not name or note not in placed[0][0].notes]
    return parts


def _log_files(
    sources: list[Source], options: LogOptions, need_voltage: bool, max_lines: int, notes: list[str]
) -> list[LogFile]:
    """An archive also holds what is no log. A member is one if it has a log's header."""
    files, others = [], []
    for source in sources:
        try:
            if source.is_member and ("__MACOSX" in source.path.parts or source.path.name.startswith("._")):
                raise InputError(f"{source.path}: holds only a file's attributes")
            file = open_log_file(source, options, max_lines, notes)
            choose_columns(file.headers[0], options, need_voltage)
        except InputError as error:
            if not source.is_member or isinstance(error, ArchiveError):
                raise
            others.append((source, error.with_traceback(None)))
        else:
            files.append(file)
    if not files:
        raise max(others, key=lambda other: other[0].size)[1]
    if others:
        # The largest is the likeliest to be a log after all.
        cause = str(max(others, key=lambda other: other[0].size)[1]).partition(". ")[0]
        notes.append(f"left out, as no logs: {_listed([source for source, _ in others])} ({cause})")
    return files


def _surveys(
    files: list[LogFile], options: LogOptions, need_voltage: bool, notes: list[str], progress: Callable[[float], None]
) -> list[Survey]:
    """A file whose dates fit either order takes the order that the others show."""
    surveys: dict[int, Survey] = {}
    doubts: dict[int, OpenDateOrderError] = {}
    empty: dict[int, NoRecordsError] = {}
    total, done = sum(file.source.size for file in files), 0
    for at, file in enumerate(files):
        try:
            surveys[at] = survey_of(file, options, need_voltage, within(progress, done, file.source.size, total))
        except OpenDateOrderError as doubt:
            doubts[at] = doubt.with_traceback(None)  # which would hold on to the sample
        except NoRecordsError as error:
            empty[at] = error
        done += file.source.size
    if len(empty) == len(files):
        raise empty[0]
    if empty:
        notes.append(f"left out, as they have no records: {_listed([files[at].source for at in empty])}")
    if len(files) - len(empty) > 1:
        doubts |= {at: survey.dating.doubt for at, survey in surveys.items() if survey.dating.doubt}
    orders = {survey.dating.order for survey in surveys.values()} - {None}
    for at, error_of_file in doubts.items():
        if len(orders) != 1:
            raise error_of_file
        settled = options.model_copy(update={"date_order": next(iter(orders))})
        surveys[at] = survey_of(files[at], settled, need_voltage, lambda share: None)
    return [surveys[at] for at in sorted(surveys)]


def within(progress: Callable[[float], None], start: float, size: float, total: float) -> Callable[[float], None]:
    """The progress of one part of the work."""
    return lambda share: progress((start + share * size) / total)


def _responses(surveys: list[Survey]) -> dict[tuple[str, ...], Response]:
    """A file of mere rest or of a trickle cannot show its sign, but others with the same columns can."""
    responses: dict[tuple[str, ...], Response] = {}
    for survey in surveys:
        if isinstance(survey.sign, OpenSign):
            names, own = survey.file.headers[0].names, survey.sign.response
            responses[names] = responses[names] + own if names in responses else own
    return responses


def _sign(survey: Survey, responses: dict[tuple[str, ...], Response]) -> Sign:
    if isinstance(survey.sign, Sign):
        return survey.sign
    return survey.sign.settle(responses[survey.file.headers[0].names], survey.notes)


def _in_order(surveys: list[Survey], notes: list[str]) -> list[tuple[Survey, float | None]]:
    dated = [(survey, survey.dating.to_unix_s) for survey in surveys if survey.dating.to_unix_s is not None]
    # Of files that start together the longest comes first, so that the others are mere repeats.
    dated.sort(key=lambda pair: (pair[0].span_s[0] + pair[1], -pair[0].rows))
    undated: dict[int, Survey] = {}
    for survey in surveys:
        if survey.dating.to_unix_s is None and undated.setdefault(survey.fingerprint, survey) is not survey:
            notes.append(f"left out: {survey.file.source.path}, which repeats an earlier file")
    by_time = sorted(undated.values(), key=lambda survey: survey.span_s)
    if not dated and all(one.span_s[1] <= other.span_s[0] for one, other in pairwise(by_time)):
        placed: list[tuple[Survey, float | None]] = [(survey, 0.0) for survey in by_time]
    else:
        placed = [*dated, *((survey, None) for survey in undated.values())]
        if undated:
            notes.append(
                f"{len(undated)} file(s) have no date, and their times do not follow each other: they are taken in the "
                f"order given, each {UNDATED_GAP_S // 3600} h after the one before"
            )
    if len(placed) > 1:
        notes.append(f"files: {len(placed)}, in this order: {_listed([survey.file.source for survey, _ in placed])}")
    return placed


def _listed(sources: list[Source]) -> str:
    names = [str(source.path) for source in sources]
    return ", ".join(names if len(names) <= 6 else [*names[:4], f"{len(names) - 5} more", names[-1]])
