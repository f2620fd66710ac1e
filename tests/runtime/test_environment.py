import os
import re

import pytest
from launch import ROOT

from fxto.runtime import environment

# The transports within a machine that Open MPI 3, 4 and 5 all start with. 3 and 4 abort on "sm".
KNOWN_TO_ALL = {"self", "vader"}


def prepared(monkeypatch, **variables):
    monkeypatch.setattr(os, "environ", {"OMP_NUM_THREADS": "1", **variables})
    environment.prepare()
    return os.environ


def test_fxto_and_its_scripts_name_only_transports_that_every_open_mpi_knows(monkeypatch):
    scripts = [*ROOT.glob("scripts/*.sh"), *ROOT.glob("docker/*")]
    chosen = re.findall(r"OMPI_MCA_btl=(\S+)", "".join(path.read_text() for path in scripts))
    for value in [*chosen, prepared(monkeypatch)["OMPI_MCA_btl"]]:
        assert set(value.split(",")) == KNOWN_TO_ALL


def test_several_machines_and_the_user_keep_their_own_transports(monkeypatch):
    spread = {"OMPI_COMM_WORLD_SIZE": "8", "OMPI_COMM_WORLD_LOCAL_SIZE": "4"}
    assert "OMPI_MCA_btl" not in prepared(monkeypatch, **spread)
    assert prepared(monkeypatch, OMPI_MCA_btl="tcp")["OMPI_MCA_btl"] == "tcp"


# What srun sets for four tasks. Beside --ntasks, --ntasks-per-node is only a maximum.
SLURM = {"SLURM_NTASKS": "4", "SLURM_NTASKS_PER_NODE": "4"}


@pytest.mark.parametrize(
    ("variables", "is_local"),
    [
        ({}, True),
        (SLURM, True),  # the job's script, which is no rank
        (SLURM | {"SLURM_STEP_NUM_NODES": "1", "PMIX_RANK": "0"}, True),
        (SLURM | {"SLURM_STEP_NUM_NODES": "1", "PMI_SIZE": "4"}, True),
        (SLURM | {"SLURM_STEP_NUM_NODES": "2", "PMIX_RANK": "0"}, False),
        (SLURM | {"SLURM_STEP_NUM_NODES": "2"}, False),
        (SLURM | {"SLURM_STEP_NUM_NODES": "1", "SLURM_HET_SIZE": "2"}, False),
        ({"SLURM_STEP_NUM_NODES": "1", "PMI_SIZE": "4", "MPI_LOCALNRANKS": "2"}, False),
        ({"PMI_SIZE": "4", "MPI_LOCALNRANKS": "4"}, True),
        ({"PMI_PORT": "node:1", "MPI_LOCALNRANKS": "4"}, False),
        ({"PMIX_RANK": "0"}, False),
        ({"MV2_COMM_WORLD_SIZE": "4"}, False),
        ({"PALS_RANKID": "0"}, False),
    ],
)
def test_only_ranks_that_are_known_to_share_a_machine_lose_the_network(
    variables, is_local, monkeypatch
):
    found = prepared(monkeypatch, **variables)
    assert ("UCX_TLS" in found, "OMPI_MCA_btl" in found) == (is_local, is_local)


def test_a_job_does_not_inherit_the_transports_of_the_script_that_started_it(monkeypatch):
    script = prepared(monkeypatch, OMPI_MCA_btl="self,vader")
    job = prepared(monkeypatch, **script, SLURM_STEP_NUM_NODES="2")
    assert "UCX_TLS" in script and "UCX_TLS" not in job
    assert job["OMPI_MCA_btl"] == "self,vader"  # the user's own


@pytest.mark.parametrize(("ranks", "sleeps"), [("2", False), ("3", True)])
def test_waiting_ranks_sleep_only_when_they_share_cores(ranks, sleeps, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    variables = prepared(monkeypatch, MPI_LOCALNRANKS=ranks)
    assert ("MPIR_CVAR_CH4_PROGRESS_THROTTLE" in variables) == sleeps
