"""In the child process: read each file that the parent names, and answer with a verdict."""

import faulthandler
import re
import sys
import traceback
import warnings
from collections.abc import Callable
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from types import CodeType

import fxto
from fuzz import results
from fuzz.child import Verdict
from fuzz.readers import READERS
from fxto.runtime.remarks import collecting_remarks

_SOURCE = str(Path(fxto.__file__).parent)
_LONGEST_LINE = 1200  # letters, with the path
_SLIPS = (ArithmeticError, AttributeError, LookupError, NameError, TypeError)


def serve(name: str, line: Connection) -> None:
    reader, reached = READERS[name], _watch_lines()
    read = getattr(results, reader.function)
    faulthandler.enable()
    line.send("ready")
    while True:
        path, before = line.recv(), len(reached)
        faulthandler.dump_traceback_later(reader.seconds - 1)  # shows where it stalls
        verdict = judge(read, path)
        faulthandler.cancel_dump_traceback_later()
        line.send(replace(verdict, is_new=len(reached) > before))


def judge(read: Callable[[Path], None], path: Path) -> Verdict:
    """Allow a sound result or a clear InputError, and no warnings but fxto's own."""
    with warnings.catch_warnings(record=True) as caught, collecting_remarks() as remarks:
        warnings.simplefilter("always")
        try:
            read(path)
            verdict = Verdict("read")
        except fxto.InputError as error:
            if fault := _unclear(error, path):
                return Verdict("finding", _with_cause(error), fault)
            verdict = Verdict("refused", str(error))
        except Exception as error:
            return Verdict("finding", _with_cause(error), _placed(error))
    for warning in caught:
        if warning.category is not UnicodeWarning:  # of a problem file in a code page
            where = f"{Path(warning.filename).name}:{warning.lineno}"
            return Verdict("finding", str(warning), f"{warning.category.__name__} at {where}")
    for text in (*remarks, *(str(warning.message) for warning in caught)):
        if fault := _illegible(text):
            return Verdict("finding", text, f"a warning {fault}")
    return verdict


def _unclear(error: Exception, path: Path) -> str | None:
    """Say what keeps a refusal from being clear, if anything does."""
    text, cause = str(error), error.__context__
    while cause is not None:
        frames = traceback.extract_tb(cause.__traceback__)
        is_ours = isinstance(cause, _SLIPS) and frames and frames[-1].filename.startswith(_SOURCE)
        if isinstance(cause, MemoryError) or (is_ours and f"({cause})" in text):
            return f"a refusal hides {_placed(cause)}"
        cause = cause.__context__
    if str(path) not in text:
        return f"a refusal does not name the file: {text[:5]}"
    return (fault := _illegible(text)) and f"a refusal {fault}"


def _illegible(text: str) -> str | None:
    if max(map(len, text.split("\n"))) > _LONGEST_LINE:
        return "is too long to read"
    if re.search(r"[\0-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", text):
        return "has control characters"
    return None


def _placed(error: BaseException) -> str:
    """Give an error's type, and the last line of fxto or of the fuzzer that it came through."""
    frames = traceback.extract_tb(error.__traceback__)
    last = [f for f in frames if f.filename.startswith((_SOURCE, results.__file__))] or frames
    return f"{type(error).__name__} at {Path(last[-1].filename).name}:{last[-1].lineno}"


def _with_cause(error: BaseException) -> str:
    before = _with_cause(error.__context__) if error.__context__ else ""
    return before + "".join(traceback.format_exception(error, chain=False))


def _watch_lines() -> list[tuple[str, int]]:
    """Start a list that grows whenever a line of fxto runs for the first time."""
    reached, monitoring = [], sys.monitoring

    def first_time(code: CodeType, number: int) -> object:
        if code.co_filename.startswith(_SOURCE):
            reached.append((code.co_filename, number))
        return monitoring.DISABLE

    monitoring.use_tool_id(monitoring.COVERAGE_ID, "fuzz")
    monitoring.register_callback(monitoring.COVERAGE_ID, monitoring.events.LINE, first_time)
    monitoring.set_events(monitoring.COVERAGE_ID, monitoring.events.LINE)
    return reached


if __name__ == "__main__":
    serve(sys.argv[1], Connection(int(sys.argv[2])))
