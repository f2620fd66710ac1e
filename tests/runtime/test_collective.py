"""MPI 3's limit of 2 GiB on a message is mocked, as one of 1 kB."""

from cases import beam, irregular_mesh, save, stored_mesh

SCRIPT = """
import pickle, sys
from pathlib import Path
from unittest import mock
from mpi4py import MPI
from mpi4py.util import pkl5
import fxto
from fxto.run import balance

LIMIT, plain, large = 1000, set(), set()
SENDERS = {"collective.py", "outline.py"}

def sender():
    frame = sys._getframe(2)
    while frame.f_code.co_filename == pkl5.__file__:
        frame = frame.f_back
    return Path(frame.f_code.co_filename).name

def dumps(value, *protocol):
    data = pickle.dumps(value, *protocol)
    if len(data) > LIMIT:
        plain.add(sender())
    return data

def described(self, buffer, describe=pkl5._BigMPI.__call__):
    message = describe(self, buffer)
    if message[2] != MPI.BYTE:  # one item of a type that spans the whole buffer
        large.add(sender())
    return message

MPI.pickle.__init__(dumps, pickle.loads)
with (
    mock.patch.object(pkl5._BigMPI, "blocksize", LIMIT),
    mock.patch.object(pkl5._BigMPI, "__call__", described),
    mock.patch.multiple(balance, _EVERY=1, _UNEVEN=0),
):
    fxto.run("problem.toml", "out")
MPI.pickle.__init__()
assert large >= SENDERS, large
assert not plain & SENDERS, plain
"""


def test_all_that_grows_with_the_whole_mesh_is_sent_as_large_messages(on_ranks, tmp_path):
    mesh = stored_mesh(tmp_path, irregular_mesh("quadrilateral", (32, 16)))
    save(beam(iterations=1, mesh=mesh), tmp_path / "problem.toml")
    on_ranks(2, SCRIPT, cwd=tmp_path)
