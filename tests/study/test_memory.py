import pytest
from cases import MPI, cantilever, given
from grids import box, stored_grid

import fxto
from fxto.errors import InputError
from fxto.runtime.cgroups import memory_limits
from fxto.study import memory

GB = 10**9
ASSEMBLED = {"solver": {"petsc": {"ksp_max_it": 500}}}  # any PETSc option asks for a matrix
V2 = "30 23 0:26 {top} {at} rw shared:4 - cgroup2 cgroup2 rw"
V1 = "36 32 0:33 {top} {at} rw - cgroup cgroup rw,memory\n33 32 0:30 / /x rw - cgroup cgroup rw,cpu"


@pytest.mark.parametrize("top", ["/", "/slurm"], ids=["host", "container"])
@pytest.mark.parametrize(
    ("listing", "mount", "file", "unlimited"),
    [
        ("0::/slurm/job/step", V2, "memory.max", "max"),
        ("5:cpu:/\n4:memory:/slurm/job/step\n0::/", V1, "memory.limit_in_bytes", 2**63 - 4096),
    ],
    ids=["v2", "v1"],
)
def test_the_limit_of_a_job_is_found_above_its_step(listing, mount, file, unlimited, top, tmp_path):
    slurm = tmp_path / ("fs/slurm" if top == "/" else "fs")
    for group, limit in {"": 64 * GB, "job": 2 * GB, "job/step": unlimited, "other": GB}.items():
        (slurm / group).mkdir(parents=True)
        (slurm / group / file).write_text(f"{limit}\n")
    (tmp_path / "cgroup").write_text(listing)
    (tmp_path / "mountinfo").write_text(mount.format(top=top, at=tmp_path / "fs"))
    limits = memory_limits(tmp_path)
    assert (min(limits.values()), limits["/slurm"]) == (2 * GB, 64 * GB)


def test_ranks_share_a_jobs_limit_and_add_up_their_own():
    in_one_job = [{("a", "machine"): 64, ("a", "job"): 8}] * 2
    apart = [{("b", "machine"): 64, ("b", f"task {n}"): 3} for n in range(2)]
    assert memory.available_memory(in_one_job + apart) == 8 + 2 * 3


def test_a_job_with_too_little_memory_is_warned_or_refused(monkeypatch):
    arguments = (cantilever(**ASSEMBLED), memory.Size(96 * 48 * 48, 3, False), MPI.COMM_SELF)
    monkeypatch.setattr(memory, "memory_limits", lambda: {"/job": 4.4 * GB})
    with pytest.warns(RuntimeWarning, match="this job has 4.4 GB"):
        memory.check_memory(*arguments)
    monkeypatch.setattr(memory, "memory_limits", lambda: {"/job": 2 * GB})
    with pytest.raises(InputError, match=r"this job has 2\.0 GB"):
        memory.check_memory(*arguments)


@pytest.mark.parametrize(
    ("cells", "dim", "simplices", "peak"),  # as the system counted it, for whole runs on one rank
    [
        (204_800, 2, False, 1.40),
        (409_600, 2, True, 1.24),
        (1_024, 3, False, 0.51),
        (43_904, 3, False, 2.26),
        (221_184, 3, False, 4.71),
        (263_424, 3, True, 1.99),
        (559_872, 3, True, 2.23),
    ],
)
def test_the_estimate_covers_the_measured_peak(cells, dim, simplices, peak, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda _: 100 * GB)
    estimate = memory.check_memory(
        cantilever(**ASSEMBLED, design={"smooth": False}),
        memory.Size(cells, dim, simplices),
        MPI.COMM_SELF,
    )
    assert peak < estimate / GB < 1.7 * peak


@pytest.mark.parametrize(
    ("immersed", "cells", "peak"),
    [
        (False, 221_184, 0.782),
        (False, 1_769_472, 2.70),
        (True, 15_312, 0.63),
        (True, 124_615, 1.46),
    ],
)
def test_the_estimate_for_a_grid_is_near_the_measured_peak(immersed, cells, peak):
    problem = given("jet_bracket") if immersed else cantilever("hexahedron")
    unrefined = problem.verify.model_copy(update={"refinements": 0})  # as the peaks were measured
    problem = problem.model_copy(update={"verify": unrefined, "design": fxto.Design(smooth=False)})
    estimate = memory.check_memory(problem, memory.Size(cells, 3, False, immersed), MPI.COMM_SELF)
    assert 0.9 * peak < estimate / GB < 1.25 * peak


def test_a_stored_grid_counts_as_a_grid(tmp_path):
    """As a mesh of hexahedra it would seem too large to find its mesh error."""
    ends = {"support": {"where": {"faces": 1}}, "load": {"where": {"faces": 2}, "force": (0, 1, 0)}}
    problem = cantilever("hexahedron", mesh=stored_grid(tmp_path, box(3), 0.1), **ends)
    facts = fxto.check(problem)
    size = memory.Size(facts["cells"], 3, False, immersed=True)
    assert facts["memory"] == memory.check_memory(problem, size, MPI.COMM_SELF)
