"""Run a problem, and print how its forecasts of the time left compare with the real time.

python benchmarks/forecast.py demos/beam_Ia.toml FOLDER
"""

import json
import sys
import time
from pathlib import Path

import fxto  # isort: skip (first: it sets the number of threads)
import numpy as np
from mpi4py import MPI

from fxto import api
from fxto.run.forecast import Forecast

SHARES = (0.1, 0.25, 0.5)  # of the run, after which the first forecast is taken


def main() -> None:
    forecast, said, started = Forecast(), [], time.monotonic()

    def progress(*_: object) -> None:
        if (left := forecast.left()) is not None:
            said.append((time.monotonic() - started, left))

    api.run_job(fxto.load(sys.argv[1]), Path(sys.argv[2]), False, True, progress, forecast=forecast)
    seconds, (moments, lefts) = time.monotonic() - started, np.transpose(said)
    rows = np.searchsorted(moments[:-1], np.multiply(SHARES, seconds))
    ratios = lefts[rows] / (seconds - moments[rows])
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({"seconds": seconds, "first": moments[0], "ratios": ratios.tolist()}))


if __name__ == "__main__":
    main()
