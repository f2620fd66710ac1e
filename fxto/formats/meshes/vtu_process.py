"""Have VTK read a .vtu file in a child process, since a wrong count in the file aborts it.

The child waits a moment for another file, so that several files cost one start.
"""

import atexit
import os
import pickle
import select
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fxto.errors import InputError, RunError
from fxto.formats.refusals import damaged
from fxto.runtime.children import bound, child_command

_IDLE = 2.0  # seconds after which the child ends by itself
_BYTES_PER_SECOND = 100_000  # for the time that a file may take
_MEMORY_PER_BYTE = 500  # and for the memory; its arrays may be compressed
_READY = "ready"


@dataclass(frozen=True)
class UnstructuredGrid:
    """The arrays of a .vtu file."""

    points: np.ndarray  # (points, 3)
    types: np.ndarray  # (cells,): VTK's numbers
    nodes: np.ndarray  # those of all cells, one after another
    offsets: np.ndarray  # (cells + 1,): where each cell starts in `nodes`
    on_cells: dict[str, np.ndarray]
    on_points: dict[str, np.ndarray]


class _Child:
    """The process that runs `serve`."""

    def __init__(self) -> None:
        # Both ends stay open here. Else a write to a child that has ended would raise SIGPIPE,
        # on which PETSc aborts.
        self._requests = os.pipe()
        self._process = subprocess.Popen(
            child_command(__name__, "serve"),
            stdin=self._requests[0],
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )

    def ask(self, path: Path) -> Any:
        os.write(self._requests[1], pickle.dumps(path.absolute()))
        return self.answer()

    def answer(self) -> Any:
        """Wait for the next answer. A child that has ended gives None."""
        assert self._process.stdout
        try:
            return pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            return None

    def has_stalled(self) -> bool:
        """Tell whether a child that gives no answer was ended by the limit on its time."""
        return self._process.wait() == -signal.SIGPROF

    def stop(self) -> None:
        with self._process:
            self._process.kill()
        for end in self._requests:
            os.close(end)


_children: list[_Child] = []  # at most one


def read_grid(path: Path) -> UnstructuredGrid:
    """Read a file, or refuse it whatever becomes of VTK."""
    answer = None
    try:
        answer = _children[0].ask(path) if _children else None
        if answer is None and not (_children and _children[0].has_stalled()):
            _stop()
            _children.append(_Child())
            if _children[0].answer() != _READY:
                raise RunError("VTK does not start, so no .vtu file can be read; install vtk")
            answer = _children[0].ask(path)
    finally:
        if answer is None:  # after Ctrl-C too: its answer must not be taken for the next file's
            _stop()
    if answer is None:
        raise damaged("VTK crashed on it, or ran out of memory or time")
    if isinstance(answer, InputError):
        raise answer
    return answer


@atexit.register
def _stop() -> None:
    while _children:
        _children.pop().stop()


def serve() -> None:
    """In the child: answer each path on standard input with its grid or its refusal."""
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what VTK prints must not get among them
    answer: object = _READY
    while True:
        pickle.dump(answer, answers)
        answers.flush()
        if not select.select([sys.stdin], [], [], None if answer is _READY else _IDLE)[0]:
            return
        path = pickle.load(sys.stdin.buffer)
        size = path.stat().st_size
        bound(size / _BYTES_PER_SECOND, _MEMORY_PER_BYTE * size)
        try:
            answer = _grid(vtkXMLUnstructuredGridReader(), path)
        except InputError as error:
            answer = error


def _grid(reader: Any, path: Path) -> UnstructuredGrid:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    from fxto.formats.vtk_reader import run_vtk

    def named(data: Any) -> dict[str, np.ndarray]:
        arrays = (data.GetArray(number) for number in range(data.GetNumberOfArrays()))
        arrays = (a for a in arrays if a is not None and a.GetName())
        return {a.GetName(): vtk_to_numpy(a).copy() for a in arrays}

    reader.SetFileName(str(path))
    grid = run_vtk(reader)
    if reader.GetNumberOfPieces() > 1:
        raise InputError("has pieces that share no nodes; join them (ParaView: Clean to Grid)")
    if not grid.GetNumberOfCells() or not grid.GetNumberOfPoints():
        raise InputError("has no cells; save it as an unstructured grid, with its cells")
    return UnstructuredGrid(
        vtk_to_numpy(grid.GetPoints().GetData()).astype(np.float64),
        np.fromiter(map(grid.GetCellType, range(grid.GetNumberOfCells())), np.int64),
        vtk_to_numpy(grid.GetCells().GetConnectivityArray()).astype(np.int64),
        vtk_to_numpy(grid.GetCells().GetOffsetsArray()).astype(np.int64),
        named(grid.GetCellData()),
        named(grid.GetPointData()),
    )
