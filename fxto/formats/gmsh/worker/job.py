"""What the parent process asks of gmsh, and how long each stage may take."""

import signal
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Job:
    """One task on one file."""

    task: str
    path: str
    size: float | None  # in the file's unit
    parameters: dict[str, float]
    limit: int  # on the count of cells
    patience: float  # a factor on the time that each stage may take
    folder: Path  # for scratch files
    # What a STEP file states, in millimetres:
    unit: float | None = None  # None for a script
    tolerance: float = 0.0
    solids: int = 0
    megabytes: float = 0.0
    remarks: list[str] = field(default_factory=list)  # each continues a sentence about the file

    @property
    def scale(self) -> float:
        """The model's lengths over the file's. OpenCASCADE converts STEP to millimetres."""
        return self.unit or 1.0


def allow(job: Job, seconds: float, stage: str) -> None:
    """End this process if the next stage takes more processor time. The parent says why.

    gmsh cannot be interrupted, so the signal is left to kill it.
    """
    seconds *= job.patience
    (job.folder / "stage.txt").write_text(f"{stage} in {seconds:.0f} s")
    signal.setitimer(signal.ITIMER_PROF, seconds)
