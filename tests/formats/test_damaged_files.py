"""Each kind of damage that the fuzzer has found ends in a clear refusal, and in no noise."""

import io
import signal
import struct
import subprocess
import sys
import zipfile
import zlib

import launch
import numpy as np
import pytest
import pyvista
import tifffile
from decks import CUBE, TETRAHEDRON, Bar, bulk, read
from PIL import Image
from triangle_files import block, text_stl
from triangle_files import read as read_triangles

from fxto.errors import InputError
from fxto.formats.meshes import vtu_process
from fxto.formats.scans.images import open_image, remarks_on
from fxto.mesh.files.read import read_mesh_file
from fxto.micro.library_file import read_library
from fxto.runtime.hdf5 import read_datasets

pytestmark = pytest.mark.filterwarnings("error")
GREY = np.arange(1, 21, dtype=np.uint8).reshape(4, 5)


def test_messages_spell_out_control_characters_and_shorten_endless_quotes(tmp_path):
    with pytest.raises(InputError, match=r"type \\x1b\[2JQ+…Q+, which .* CPE elements$") as caught:
        read(tmp_path, CUBE.replace("C3D8R", "\x1b[2J" + "Q" * 5000))
    assert len(str(caught.value)) < 600
    assert r"parameter A\x07 of" in read(tmp_path, CUBE.replace("*Node", "*Node, a\a"))[1]


@pytest.mark.parametrize("size", [1e-120, 1e90])
def test_a_mesh_whose_areas_would_leave_the_range_of_numbers_is_refused(tmp_path, size):
    with pytest.raises(InputError, match="long, which no part is"):
        read(tmp_path, Bar(1, 1, 1, size=size).inp())


def test_a_coordinate_at_the_end_of_the_range_of_numbers_is_zero(tmp_path):
    mesh, _ = read(tmp_path, bulk(TETRAHEDRON.replace("1,,0.,", "1,,1.-310,")), "a.bdf")
    assert mesh.points[0].tolist() == [0, 0, 0]


def test_a_union_that_rounding_would_flatten_is_refused(tmp_path):
    wall, foot = block([0, 0, 0], [0.5, 1e5, 40]), block([-3, -3, -3], [3, 3, 3])
    with pytest.raises(InputError, match="too thin to be united"):
        read_triangles(tmp_path, text_stl(wall, foot))


def test_a_raw_array_of_an_endless_size_is_refused(tmp_path):
    (tmp_path / "a.bin").write_bytes(bytes(48))
    item = f'<DataItem Format="Binary" Dimensions="{2**63} 3">a.bin</DataItem>'
    grid = f'<Grid><Topology Type="Triangle">{item}</Topology><Geometry>{item}</Geometry></Grid>'
    with pytest.raises(InputError, match="does not hold the numbers that it announces"):
        read(tmp_path, f"<Xdmf><Domain>{grid}</Domain></Xdmf>", "a.xdmf")


def test_an_msh_file_with_carriage_returns_alone_is_not_taken_for_damaged(tmp_path):
    nodes = "$Nodes|3|1 0 0 0|2 1 0 0|3 0 1 0|$EndNodes"
    text = f"$MeshFormat|2.2 0 8|$EndMeshFormat|{nodes}|$Elements|1|1 2 0 1 2 3|$EndElements|"
    assert read(tmp_path, text.replace("|", "\r"), "a.msh")[0].volume == pytest.approx(0.5)


def test_a_bounded_child_can_neither_fill_the_memory_nor_run_for_ever():
    code = """from fxto.runtime.children import MEMORY, SECONDS, bound
bound(0.1 - SECONDS)
try:
    bytes(2 * MEMORY)
except MemoryError:
    while True: pass"""
    done = subprocess.run([sys.executable, "-c", code], cwd=launch.ROOT, timeout=30)
    assert done.returncode == -signal.SIGPROF


def test_an_hdf5_dataset_is_not_allocated_if_its_file_cannot_hold_it(tmp_path):
    code = "import h5py; h5py.File('a.h5', 'w').create_dataset('x', (10**9, 3), 'f8')"
    launch.python("-c", code, cwd=tmp_path)
    with pytest.raises(InputError, match="far too short for the shape"):
        read_datasets([(tmp_path / "a.h5", "x")])


def test_a_file_that_stalls_vtk_is_not_tried_twice(tmp_path, monkeypatch):
    pyvista.ImageData(dimensions=(2, 2, 2)).cast_to_unstructured_grid().save(tmp_path / "a.vtu")
    with monkeypatch.context() as patch:
        stalling = "import signal; signal.raise_signal(signal.SIGPROF)"
        patch.setattr(vtu_process, "child_command", lambda *_: [sys.executable, "-c", stalling])
        patch.setattr(vtu_process, "_children", [vtu_process._Child()])
        with pytest.raises(InputError, match="ran out of memory or time"):
            read_mesh_file(tmp_path / "a.vtu")


def npy(shape, values=b""):
    header = f"{{'descr': '<f8', 'fortran_order': False, 'shape': {shape}}}\n".encode()
    return b"\x93NUMPY\1\0" + struct.pack("<H", len(header)) + header + values


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (npy((2**40, 3, 3)), "too short for its shape"),
        (npy((1, 3, 2**64)), "no array has the shape"),
        (npy(r"'\o'"), "shape is not valid"),
        (b"\x93NUMPY\2\0\xff\xff\xff\xff", "reading array header"),
        (npy((1, 3, 3), (1.7e308 * np.eye(3)).tobytes()), "entry 0 holds a value beyond"),
    ],
    ids=range(5),
)
def test_a_library_with_a_false_header_or_endless_values_is_refused(tmp_path, data, message):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("stiffness.npy", data)
    with pytest.raises(InputError, match=rf"a\.npz.*{message}"):
        read_library(tmp_path / "a.npz", 2)


def test_an_npy_scan_of_an_endless_size_is_refused(tmp_path):
    (tmp_path / "a.npy").write_bytes(npy((2**62, 4, 5)))
    with pytest.raises(InputError, match="shorter than its header says"):
        open_image(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("tag", "at", "value", "message"),
    [  # a tag's entry has its code at 0, its type at 2, its count at 4 and its value at 8
        ("StripOffsets", 2, 2, "does not say where its pixels are"),
        ("Compression", 2, 2, "compression is .* no whole number"),
        ("SamplesPerPixel", 8, 0, "only 0 samples"),
        ("PhotometricInterpretation", 8, 2, "only 1 samples"),
        ("PhotometricInterpretation", 8, 3, "palette lacks colours"),
        ("XResolution", 2, 4, "resolution is no fraction"),
    ],
)
def test_a_tiff_tag_of_the_wrong_type_or_value_is_named(tmp_path, tag, at, value, message):
    tifffile.imwrite(path := tmp_path / "a.tif", GREY, metadata=None)
    with tifffile.TiffFile(path) as file:
        at += file.pages[0].tags[tag].offset
    data = path.read_bytes()
    path.write_bytes(data[:at] + struct.pack("<H", value) + data[at + 2 :])
    with pytest.raises(InputError, match=rf"a\.tif is damaged .*{message}"):
        open_image(path)


def test_tiff_pages_that_form_a_circle_are_refused(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", GREY)
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, 10 + 12 * data[8], 8)  # the next page is the first
    path.write_bytes(data)
    with pytest.raises(InputError, match="form a circle"):
        open_image(path)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("ImageJ=1\nspacing=wide", "'wide' in place of a number"),
        ("<OME><BinaryOnly/></OME>", "whose part .* is missing"),
        ('<OME><BinaryOnly MetadataFile="b.tif"/></OME>', "lacks the OME header"),
    ],
)
def test_a_broken_entry_in_a_tiffs_description_is_named(tmp_path, header, message):
    tifffile.imwrite(tmp_path / "a.tif", GREY, description=header, metadata=None)
    tifffile.imwrite(tmp_path / "b.tif", GREY)
    with pytest.raises(InputError, match=message):
        open_image(tmp_path / "a.tif")


def chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def png(folder, height=4, colour=0, more=b""):
    """GREY, under another header."""
    Image.fromarray(GREY).save(buffer := io.BytesIO(), "PNG")
    header = chunk(b"IHDR", struct.pack(">IIBB3x", 5, height, 8, colour))
    (folder / "a.png").write_bytes(buffer.getvalue()[:8] + header + more + buffer.getvalue()[33:])
    return folder / "a.png"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"height": 5}, "fewer pixels than its header says"),
        ({"colour": 3}, "lacks its pixels or its palette"),
        ({"more": b"\xff\xff\xff\xffIDAT"}, "a chunk reaches past its end"),
    ],
)
def test_a_png_that_lacks_what_its_header_promises_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        open_image(png(tmp_path, **change)).read()


def test_pillows_doubts_become_a_remark_that_names_the_file(tmp_path):
    image = open_image(png(tmp_path, more=chunk(b"acTL", bytes(8))))
    assert "a.png has a damaged header" in remarks_on(image)[0]
    assert np.array_equal(image.read(), GREY[::-1].T)
