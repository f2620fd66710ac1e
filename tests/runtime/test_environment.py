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


@pytest.mark.parametrize(("ranks", "sleeps"), [("2", False), ("3", True)])
def test_waiting_ranks_sleep_only_when_they_share_cores(ranks, sleeps, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    variables = prepared(monkeypatch, MPI_LOCALNRANKS=ranks)
    assert ("MPIR_CVAR_CH4_PROGRESS_THROTTLE" in variables) == sleeps
