"""By what factor the sampling lowers the variance at an equal number of solves.

python benchmarks/variance.py RUN_FOLDER [--set material.correlation_length=0.15]
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from step import prepare

from fxto.design.parametrization import Variables
from fxto.problem.toml import parse_setting
from fxto.study.progress import silent
from fxto.study.sampling import Purpose
from fxto.verify.check import check_design

SAMPLES, BATCH = 1000, 4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--set", action="append", default=[])
    options = parser.parse_args()
    settings = dict(map(parse_setting, options.set)) | {"design.start": options.folder.absolute()}
    study, theta = prepare(options.folder, settings)
    shape, scatter = study.shape(Variables(theta)), []
    for block in (1, BATCH):
        draw = partial(study.sampler.draw, Purpose.STEP, 0, block=block)
        batch = study.evaluate(shape, draw, SAMPLES, 1e-3, gradients=True)
        gradients = study.parametrization.pull_back(
            Variables(theta), batch.gradients["strain_energy"]
        )
        scatter.append(gradients.reshape(-1, BATCH, len(theta)).mean(axis=1).var(axis=0).sum())
    check = check_design(study, shape, SAMPLES, silent)
    energy = check.values["strain_energy"]
    print(f"a step's gradient: {scatter[0] / scatter[1]:.1f}")
    print(f"the check's mean:  {np.var(energy) / SAMPLES / check.estimate(energy).stderr ** 2:.1f}")


if __name__ == "__main__":
    main()
