"""Run one of VTK's readers so that a fault becomes an InputError, and nothing is printed."""

import re
from typing import Any

from fxto.formats.refusals import damaged


def run_vtk(algorithm: Any) -> Any:
    """The output of a reader or filter."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    messages, window = vtkStringOutputWindow(), vtkOutputWindow.GetInstance()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(messages)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        algorithm.Update()
    finally:
        vtkOutputWindow.SetInstance(window)
        vtkLogger.SetStderrVerbosity(verbosity)
    text = messages.GetOutput()
    text = text.decode(errors="replace") if isinstance(text, bytes) else text
    if found := re.search(r"ERROR: .*\n(?:\w+ \(\w+\): )?(.*)", text):
        raise damaged(f"VTK: {found[1].strip().rstrip('.')}")
    return algorithm.GetOutput()
