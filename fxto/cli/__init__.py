"""The `fxto` command: arguments in, progress and messages out."""

import os
import sys
import traceback
import warnings

from fxto.errors import InputError, RunError, Stopped


def main() -> None:
    """Exit with 0 when done or stopped, 2 on bad input, and 1 on failure."""
    from fxto.cli.commands import app

    for stream in (sys.stdout, sys.stderr):  # a Ψ must not crash a job under an ASCII locale
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        app(prog_name="fxto")
    except Exception as error:
        _end(error)


def _end(error: Exception) -> None:
    def report() -> None:
        if isinstance(error, Stopped):
            print(f"Stopped by {error}. The work so far is saved: continue with --resume.")
            return
        if os.environ.get("FXTO_TRACEBACK"):
            traceback.print_exception(error)
        print(f"error: {_explain(error)}", file=sys.stderr)

    status = 0 if isinstance(error, Stopped) else 2 if isinstance(error, InputError) else 1
    if "mpi4py.MPI" in sys.modules:
        from fxto.runtime.failure import fail_together

        fail_together(report, status)
    report()
    raise SystemExit(status)


def _explain(error: Exception) -> str:
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return "out of memory; use fewer cells or more machines"
    return f"{type(error).__name__}: {error} (set FXTO_TRACEBACK=1 to see where)"
