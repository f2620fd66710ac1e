"""How many cores a run may take."""

import pytest

from fxto.cli import ranks
from fxto.runtime import cores
from fxto.runtime.cgroups import processor_quotas


@pytest.fixture
def large_machine(monkeypatch):
    monkeypatch.setattr(cores, "_physical_cores", lambda: 64)
    monkeypatch.setattr(cores, "processor_quotas", list)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, 64),
        ({"SLURM_CPUS_ON_NODE": "16", "SLURM_CPUS_PER_TASK": "4"}, 4),
        ({"NSLOTS": "3", "NCPUS": "many"}, 3),
    ],
)
def test_a_batch_job_takes_no_more_than_it_was_given(variables, expected, large_machine):
    assert cores.allowed_cores(variables) == expected


@pytest.mark.parametrize(("quota", "expected"), [(2.5, 2), (0.5, 1)])
def test_a_container_keeps_within_its_quota(quota, expected, large_machine, monkeypatch):
    monkeypatch.setattr(cores, "processor_quotas", lambda: [8.0, quota])
    assert cores.allowed_cores({}) == expected


@pytest.mark.parametrize(
    ("listing", "system", "files", "expected"),
    [
        ("0::/job", "cgroup2 none rw", {"cpu.max": "250000 100000\n"}, [2.5]),
        ("0::/job", "cgroup2 none rw", {"cpu.max": "max 100000\n"}, []),
        (
            "3:cpu,cpuacct:/job",
            "cgroup none rw,cpu,cpuacct",
            {"cpu.cfs_quota_us": "300000\n", "cpu.cfs_period_us": "100000\n"},
            [3.0],
        ),
        (
            "3:cpu:/job",
            "cgroup none rw,cpu",
            {"cpu.cfs_quota_us": "-1\n", "cpu.cfs_period_us": "100000\n"},
            [],
        ),
    ],
)
def test_quotas_are_read_from_both_versions_of_cgroups(listing, system, files, expected, tmp_path):
    (tmp_path / "groups/job").mkdir(parents=True)
    (tmp_path / "cgroup").write_text(listing)
    (tmp_path / "mountinfo").write_text(f"1 1 0:1 / {tmp_path / 'groups'} rw - {system}")
    for name, text in files.items():
        (tmp_path / "groups/job" / name).write_text(text)
    assert processor_quotas(tmp_path) == expected


@pytest.mark.parametrize(
    ("cells", "dim", "groups", "expected"),
    [(4800, 2, None, 1), (20_000, 3, None, 4), (10**6, 3, None, 6), (10**6, 3, 4, 4)],
)
def test_only_a_large_mesh_takes_more_cores(cells, dim, groups, expected, monkeypatch):
    monkeypatch.setattr(ranks, "allowed_cores", lambda: 6)
    monkeypatch.setattr(ranks, "_MEMORY_PER_CORE", 1)
    assert ranks.cores_for(cells, dim, groups) == expected
    monkeypatch.setenv("PMI_SIZE", "1")
    assert ranks.cores_for(cells, dim, groups) == 1
