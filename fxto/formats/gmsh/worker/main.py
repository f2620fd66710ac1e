"""Do the job in a folder's job.json, and leave answer.json and arrays.npz beside it."""

import json
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

from fxto.formats.gmsh.worker.boundary import describe_boundary
from fxto.formats.gmsh.worker.cells import make_cells
from fxto.formats.gmsh.worker.job import Job
from fxto.formats.gmsh.worker.model import RefusalError, load

_TASKS = {"cells": make_cells, "boundary": describe_boundary, "conforming": describe_boundary}


def main(name: str) -> None:
    folder = Path(name)
    job = Job(folder=folder, **json.loads((folder / "job.json").read_text()))
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.logger.start()
    arrays: dict[str, Any]
    try:
        answer, arrays = _TASKS[job.task](job, load(job))
    except RefusalError as error:
        answer, arrays = {"refusal": str(error)}, {}
    except Exception as error:  # gmsh raises nothing more specific
        errors = [line for line in gmsh.logger.get() if line.startswith("Error")]
        first = errors[0].partition(":")[2].strip() if errors else error
        reason = f"could not be meshed (gmsh: {first}); open it in gmsh and mend that"
        answer, arrays = {"refusal": reason}, {}
    np.savez(folder / "arrays.npz", **arrays)
    (folder / "answer.json").write_text(json.dumps(answer | {"remarks": job.remarks}))
    gmsh.finalize()
