"""Running CalculiX on a deck, and reading the deck and its results. Nothing here uses fxto."""

import itertools
import os
import re
import shutil
import subprocess
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

EDGES = np.array([(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)])


@dataclass
class Step:
    kind: str  # STATIC, BUCKLE or FREQUENCY
    forces: np.ndarray  # (nodes, 3)
    displacement: np.ndarray | None = None  # (nodes, 3), of a static step
    stress: np.ndarray | None = None  # (nodes, 6)
    eigenvalues: list = field(default_factory=list)  # buckling factors, or frequencies

    @property
    def work(self):
        """What fxto calls the strain energy, if no support moves."""
        return np.sum(self.forces * self.displacement)


@dataclass
class Model:
    points: np.ndarray  # (nodes, 3)
    cells: np.ndarray  # quadratic triangles or tetrahedra
    sets: dict
    steps: list
    densities: dict  # by material

    @property
    def dim(self):
        return 2 if self.cells.shape[1] == 6 else 3

    def steps_of(self, kind):
        return [step for step in self.steps if step.kind == kind]

    @cached_property
    def facets(self):
        """Those of the boundary, facing outwards: their corners, and then their middle nodes."""
        sides = [[0, 1, 3], [1, 2, 4], [2, 0, 5]]
        if self.dim == 3:
            sides = [[0, 2, 1, 6, 5, 4], [0, 1, 3, 4, 8, 7], [1, 2, 3, 5, 9, 8], [2, 0, 3, 6, 7, 9]]
        every = self.cells[:, sides].reshape(-1, len(sides[0]))
        _, first, count = np.unique(np.sort(every, axis=1), True, return_counts=True, axis=0)
        return every[first[count == 1]]

    def facets_of(self, name):
        return self.facets[np.isin(self.facets, self.sets[name]).all(axis=1)]

    def area_vectors(self, facets):
        """Of the facets' chords."""
        sides = np.diff(self.points[facets[:, : self.dim]], axis=1)
        return np.cross(sides[:, 0], [0, 0, 1] if self.dim == 2 else sides[:, 1] / 2)

    def mean_over(self, name, values):
        """Average nodal vectors over the flat facets of a set."""
        facets = self.facets_of(name)
        weights = [1, 1, 4] if self.dim == 2 else [0, 0, 0, 2, 2, 2]
        areas = np.linalg.norm(self.area_vectors(facets), axis=1)
        return np.average(np.divide(weights, 6) @ values[facets], axis=0, weights=areas)

    @cached_property
    def volume(self):
        """With the bulge of each curved facet."""
        corners = self.points[self.cells[:, : self.dim + 1], : self.dim]
        flat = np.linalg.det(np.diff(corners, axis=1)).sum() / (2, 6)[self.dim - 2]
        nodes = self.points[self.facets]
        ends = EDGES[: nodes.shape[1] - self.dim]
        bulge = (nodes[:, self.dim :] - nodes[:, ends].mean(axis=2)).sum(axis=1)
        return flat + np.sum(bulge * self.area_vectors(self.facets)) * (4 - self.dim) / 3

    @cached_property
    def centroid(self):
        """That of the straight cells."""
        corners = self.points[self.cells[:, : self.dim + 1]]
        sizes = np.linalg.det(np.diff(corners[..., : self.dim], axis=1))
        return np.average(corners.mean(axis=1), axis=0, weights=sizes)

    def within_cells(self, rows, values):
        """Interpolate nodal values (nodes, k) at many points of some cells."""
        steps = [it for it in itertools.product(range(7), repeat=self.dim + 1) if sum(it) == 6]
        shares, (a, b) = np.array(steps) / 6, EDGES[: 3 * self.dim - 3].T
        shapes = np.hstack([shares * (2 * shares - 1), 4 * shares[:, a] * shares[:, b]])
        return (shapes @ values[self.cells[rows]]).reshape(-1, values.shape[1])


def von_mises(stress):
    normal, shear = stress[:, :3], stress[:, 3:]
    deviator = normal - normal.mean(axis=1, keepdims=True)
    return np.sqrt(1.5 * np.sum(deviator**2, axis=1) + 3 * np.sum(shear**2, axis=1))


def solve(path):
    """Run `ccx` on a deck as it is."""
    if not shutil.which("ccx"):
        raise RuntimeError("CalculiX is missing; run scripts/install-calculix.sh")
    done = subprocess.run(
        ["ccx", path.stem],
        cwd=path.parent,
        capture_output=True,
        text=True,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
    )
    if done.returncode or "*ERROR" in done.stdout or "Job finished" not in done.stdout:
        raise RuntimeError(f"CalculiX fails on {path}:\n{done.stdout[-1500:]}{done.stderr[-500:]}")
    return with_results(path)


def with_results(path):
    model = read_deck(path)
    blocks = re.findall(
        r"^ -4  (DISP|STRESS) .*?\n(.*?)^ -3", path.with_suffix(".frd").read_text(), re.M | re.S
    )
    # The static steps come first, with one block of each kind.
    for kind, name in (("DISP", "displacement"), ("STRESS", "stress")):
        texts = (text for own, text in blocks if own == kind)
        for step, text in zip(model.steps_of("STATIC"), texts, strict=False):
            rows = [line for line in text.splitlines() if line.startswith(" -1")]
            rows = [row for row in rows if int(row[3:13]) <= len(model.points)]
            values = np.full((len(model.points), (len(rows[0]) - 13) // 12), np.nan)
            for row in rows:
                values[int(row[3:13]) - 1] = [
                    float(row[i : i + 12]) for i in range(13, len(row), 12)
                ]
            assert np.isfinite(values).all()
            setattr(step, name, values)
    tables = re.split(
        r"(B U C K L I N G   F A C T O R|E I G E N V A L U E)   O U T P U T",
        path.with_suffix(".dat").read_text(),
    )
    for step, text in zip(model.steps[len(model.steps_of("STATIC")) :], tables[2::2], strict=True):
        rows = re.findall(r"^ +\d+ +(\S+E.*)$", text.split("P A R T I C")[0], re.M)
        step.eigenvalues = [float(row.split()[2 * (step.kind == "FREQUENCY")]) for row in rows]
    return model


def read_deck(path):
    text = re.sub(r"^\*\*.*\n", "", path.read_text(), flags=re.M)
    points, cells, sets, steps, densities = None, [], {}, [], {}
    for card in re.split(r"^\*", text, flags=re.M)[1:]:
        head, *lines = card.splitlines()
        keyword = head.split(",")[0]
        if "REFERENCES" in head or re.search("TYPE=(SPRING1|C3D4)", head):
            continue
        if keyword == "NODE":
            points = np.loadtxt(lines, delimiter=",")[:, 1:]
        elif keyword == "ELEMENT":
            cells.append(np.loadtxt(lines, int, delimiter=",", ndmin=2)[:, 1:] - 1)
        elif keyword == "NSET":
            sets[head.split("=")[1]] = np.array(",".join(lines).split(","), int) - 1
        elif keyword == "MATERIAL":
            material = head.split("=")[1]
        elif keyword == "DENSITY":
            densities[material] = float(lines[0])
        elif keyword in ("STATIC", "BUCKLE", "FREQUENCY"):
            steps.append(Step(keyword, np.zeros_like(points)))
        elif keyword == "CLOAD":
            for node, axis, value in (line.split(",") for line in lines):
                steps[-1].forces[int(node) - 1, int(axis) - 1] += float(value)
    return Model(points, np.vstack(cells), sets, steps, densities)
