"""Headers that move or scale a scan's values are followed, and nothing is lost unsaid."""

import struct
import zlib

import launch
import numpy as np
import pytest
import tifffile
from mpi4py import MPI
from PIL import Image

import fxto
from fxto.errors import InputError
from fxto.formats.scans.images import Storage, image_digest, open_image, remarks_on
from fxto.micro.library import build_library, check_material
from fxto.micro.segmented import segmented
from fxto.runtime.remarks import collecting_remarks

PLANES = np.broadcast_to(np.arange(0, 60, 10, dtype=np.uint8)[:, None, None], (6, 8, 8))
PHASES = [{"E": 1, "nu": 0.3}, {"E": 10, "nu": 0.3}]
TWO = {"soft": PHASES[0], "stiff": PHASES[1], "solver": "fft"}


@pytest.fixture(autouse=True)
def cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("FXTO_CACHE", str(tmp_path_factory.mktemp("cache")))


def along_z(path, **storage):
    return open_image(path, Storage(**storage)).read()[0, 0].tolist()


def said(path, **storage):
    return " ".join(remarks_on(open_image(path, Storage(**storage))))


def ome(body, uuid=0):
    schema = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0"?><OME xmlns="{schema}" UUID="urn:uuid:{uuid}">{body}</OME>'


def image(places, depth=6):
    sizes = f'SizeX="8" SizeY="8" SizeZ="{depth}" SizeC="1" SizeT="1"'
    pixels = f'<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" {sizes}>'
    return f'<Image ID="Image:0">{pixels}{"".join(places)}</Pixels></Image>'


def write(path, pages, header):
    tifffile.imwrite(path, pages, photometric="minisblack", description=header, metadata=None)
    return path


def split_ome(folder, names, planes=PLANES):
    """One image in a file for each name. Returns what describes it."""
    each = len(planes) // len(names)
    described = image(
        f'<TiffData IFD="0" FirstZ="{n * each}" PlaneCount="{each}">'
        f'<UUID FileName="{name}">urn:uuid:{n}</UUID></TiffData>'
        for n, name in enumerate(names)
    )
    for n, name in enumerate(names):
        write(folder / name, planes[n * each : (n + 1) * each], ome(described, n))
    return described


def test_ome_planes_lie_where_the_header_puts_them(tmp_path):
    order = [0, 2, 4, 1, 3, 5]
    places = (f'<TiffData IFD="{n}" FirstZ="{z}"/>' for n, z in enumerate(order))
    path = write(tmp_path / "a.ome.tif", PLANES[order], ome(image(places)))
    assert along_z(path) == tifffile.imread(path)[:, 0, 0].tolist() == [0, 10, 20, 30, 40, 50]


@pytest.mark.parametrize("given", [["b.tif"], ["a.tif"], ["."], ["a.tif", "b.tif"]])
def test_an_ome_image_in_two_files_is_read_whole_and_once(tmp_path, given):
    split_ome(tmp_path, ["b.tif", "a.tif"])
    material = fxto.Scan(images=[tmp_path / name for name in given], phases=PHASES, thresholds=15)
    assert along_z(material.images[0]) == [0, 10, 20, 30, 40, 50]
    assert segmented(material).segmentation.shares == pytest.approx((1 / 3, 2 / 3))
    assert len(build_library(material, 2, 0, MPI.COMM_SELF)) == 6


def test_an_ome_header_may_lie_in_a_file_of_its_own(tmp_path):
    (tmp_path / "ct.companion.ome").write_text(ome(split_ome(tmp_path, ["a.tif", "b.tif"]), 9))
    write(tmp_path / "a.tif", PLANES[:3], ome('<BinaryOnly MetadataFile="ct.companion.ome"/>'))
    assert along_z((tmp_path / "a.tif").rename(tmp_path / "renamed.tif")) == list(PLANES[:, 0, 0])


def test_missing_ome_planes_are_refused_and_spare_pages_are_named(tmp_path):
    split_ome(tmp_path, ["a.tif", "b.tif"])
    (tmp_path / "b.tif").unlink()
    with pytest.raises(InputError, match=r"a\.tif is one part .* b\.tif is missing"):
        open_image(tmp_path / "a.tif")
    with pytest.raises(InputError, match="has 9,000,000,000 planes by its OME header"):
        open_image(write(tmp_path / "c.tif", PLANES, ome(image(["<TiffData/>"], 9 * 10**9))))
    assert "2 page(s)" in said(write(tmp_path / "d.tif", PLANES, ome(image(["<TiffData/>"], 4))))


def test_some_slices_of_an_ome_image_still_stack_in_a_folder(tmp_path):
    split_ome(tmp_path, [f"z{n}.tif" for n in range(6)])
    (tmp_path / "z5.tif").unlink()
    assert along_z(tmp_path) == [0, 10, 20, 30, 40] and "lacks files" in said(tmp_path)


def test_caches_know_all_the_files_of_an_image(tmp_path):
    planes = (PLANES > 15).astype(np.uint8)
    split_ome(tmp_path, ["a.tif", "b.tif"], planes)
    material = fxto.TwoPhase(**TWO, images=tmp_path / "a.tif")
    before = build_library(material, 2, 0, MPI.COMM_SELF)
    planes[5] = 0
    split_ome(tmp_path, ["a.tif", "b.tif"], planes)
    assert np.allclose(build_library(material, 2, 0, MPI.COMM_SELF)[5], before[5] / 10)


def calibrated(folder, stored, **calibration):
    pages = np.broadcast_to(np.array(stored, np.uint16)[:, None, None], (len(stored), 8, 8))
    tifffile.imwrite(folder / "a.tif", pages, imagej=True, metadata={"axes": "ZYX"} | calibration)
    return folder / "a.tif"


def test_imagejs_calibration_gives_the_values_that_it_shows(tmp_path):
    assert along_z(calibrated(tmp_path, [0, 10], cf=0, c0=-3, c1=0.5)) == [-3, 2]
    path = calibrated(tmp_path, [0, 10], cf=1, c0=0, c1=1, c2=1)
    assert along_z(path) == [0, 10] and "is not applied" in said(path)
    path = calibrated(tmp_path, [31768, 32868, 32868, 34768], cf=0, c0=-32768, c1=1)
    assert along_z(path) == [-1000, 100, 100, 2000]
    for threshold, remarks in (-500, 0), (32268, 1):  # the same one, as it is shown and stored
        found = segmented(fxto.Scan(images=path, phases=PHASES, thresholds=threshold))
        assert found.segmentation.shares == (0.25, 0.75) and len(found.remarks) == remarks


WRITE_HDF5 = """
import json, h5py, numpy
planes = numpy.arange(0, 60, 10, dtype="u1")[:, None, None] * numpy.ones((8, 8), "u1")

def plain(name, values):
    with h5py.File(name, "w") as file:
        file["data"] = values

def virtual(name, *sources):
    layout = h5py.VirtualLayout(planes.shape, "u1")
    for n, (file, dataset) in enumerate(sources):
        layout[3 * n : 3 * n + 3] = h5py.VirtualSource(file, dataset, (3, 8, 8))
    with h5py.File(name, "w") as file:
        file.create_virtual_dataset("data", layout)

plain("0.h5", planes[:3]), plain("1.h5", planes[3:]), plain("short.h5", planes[3:5])
plain("channel.h5", planes[..., None]), plain("all.h5", planes)
first = ("0.h5", "data")
virtual("whole.h5", first, ("1.h5", "data"))
virtual("half.h5", first)
virtual("no file.h5", first, ("absent.h5", "data"))
virtual("no dataset.h5", first, ("1.h5", "other"))
virtual("too small.h5", first, ("short.h5", "data"))
virtual("nested.h5", first, ("no file.h5", "data"))
virtual("loop.h5", (".", "data"))
for name, target in ("link.h5", "all.h5"), ("broken.h5", "absent.h5"):
    with h5py.File(name, "w") as file:
        file["entry/data"] = h5py.ExternalLink(target, "data")
planes.tofile("all.bin"), planes[:5].tofile("short.bin")
for name in "all", "short":
    with h5py.File(f"raw {name}.h5", "w") as file:
        file.create_dataset("data", planes.shape, "u1", external=[(name + ".bin", 0, 384)])
with h5py.File("unwritten.h5", "w") as file:
    file.create_dataset("data", planes.shape, "u1", chunks=(1, 8, 8))[:5] = planes[:5]
with h5py.File("vast.h5", "w") as file:
    file.create_dataset("data", (10**5,) * 3, "u1", chunks=(8, 8, 8))
with h5py.File("tagged.h5", "w") as file:
    file["data"] = planes[..., None]
    file["data"].attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in "zyxc"]})
"""


@pytest.fixture(scope="module")
def hdf5(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hdf5")
    launch.python("-c", WRITE_HDF5, cwd=folder)
    np.save(folder / "channel.npy", PLANES[None, ..., None])
    return folder


@pytest.mark.parametrize(
    "name", ["whole.h5", "link.h5", "raw all.h5", "channel.h5", "channel.npy", "tagged.h5"]
)
def test_values_in_other_files_and_behind_axes_of_length_one_are_read(hdf5, name):
    assert along_z(hdf5 / name, axes="zyx") == [0, 10, 20, 30, 40, 50]
    assert not said(hdf5 / name, axes="zyx")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("no file", "takes values from absent.h5, which is missing"),
        ("no dataset", "1.h5, which has no 'other'"),
        ("too small", "short.h5, whose 'data' is too small"),
        ("nested", "takes values from absent.h5"),
        ("loop", "refers to itself"),
        ("broken", "links 'entry/data' to absent.h5"),
        ("raw short", "short.bin, which is missing or cut short"),
        ("vast", "is far too short for its shape"),
    ],
)
def test_values_that_hdf5_would_fill_in_are_refused(hdf5, name, message):
    with pytest.raises(InputError, match=f"^material.images: .*{name}.h5 .*{message}"):
        open_image(hdf5 / f"{name}.h5")


def test_gaps_and_other_axes_in_hdf5_are_named(hdf5):
    assert "never written" in said(hdf5 / "half.h5") and "read as 0" in said(hdf5 / "unwritten.h5")
    assert 'axes = "zyx"' in said(hdf5 / "tagged.h5")


def test_the_digest_of_a_virtual_dataset_follows_its_sources(hdf5, tmp_path):
    digests = []
    for second in ("1.h5", "0.h5"):
        for name, source in ("whole.h5", "whole.h5"), ("0.h5", "0.h5"), ("1.h5", second):
            (tmp_path / name).write_bytes((hdf5 / source).read_bytes())
        digests.append(image_digest(tmp_path / "whole.h5"))
    assert image_digest(hdf5 / "whole.h5") == digests[0] != digests[1]


@pytest.mark.parametrize(
    ("names", "remark"),
    [
        ("s8.png s10.png s12.png", ""),
        ("s1.png s2.png s4.png", "has s4.png after s2.png"),
        ("s1.png s2.png s3.png s_preview.png", "has s_preview.png after s3.png"),
        ("s1.png s1.tif s2.png s2.tif", "has s1.tif after s1.png"),
        ("s1.png s2.png s3.jpg", "also holds s3.jpg"),
    ],
)
def test_a_folder_with_gaps_or_strays_gets_a_remark(tmp_path, names, remark):
    for name in names.split():
        Image.fromarray(PLANES[1].copy()).save(tmp_path / name)
    assert remark in said(tmp_path) if remark else not said(tmp_path)


def test_what_a_picture_leaves_open_is_said_for_two_phases_too(tmp_path):
    tifffile.imwrite(tmp_path / "t.tif", PLANES // 30, imagej=True, metadata={"axes": "TYX"})
    tifffile.imwrite(tmp_path / "white.tif", PLANES[:, 0] > 15)
    Image.fromarray(PLANES[:, 0] // 30).convert("LA").save(tmp_path / "alpha.png")
    with (tmp_path / "two.npy").open("wb") as file:
        np.save(file, PLANES > 15), np.save(file, PLANES > 25)
    words = {"t.tif": "6 time steps", "white.tif": "0 is not black", "alpha.png": "transparency"}
    for name, word in (words | {"two.npy": "after its first array"}).items():
        with collecting_remarks() as remarks:
            check_material(fxto.TwoPhase(**TWO, images=tmp_path / name), 2)
        (remark,) = remarks
        assert remark.startswith(f"material.images: {tmp_path / name} ") and word in remark


def test_headers_that_promise_far_too_much_are_refused_unread(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PLANES[1], compression="zlib", metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+b") as file:
        file.pages[0].tags["ImageWidth"].overwrite(2**31)
    with pytest.raises(InputError, match="far too short"):
        open_image(tmp_path / "a.tif")
    frames = [Image.fromarray(plane.copy()) for plane in PLANES]
    frames[0].save(tmp_path / "a.png", save_all=True, append_images=frames[1:])
    data = bytearray((tmp_path / "a.png").read_bytes())
    chunk = b"acTL" + struct.pack(">II", 2**30, 0)
    at = data.index(b"acTL")
    data[at : at + 16] = chunk + struct.pack(">I", zlib.crc32(chunk))
    (tmp_path / "a.png").write_bytes(data)
    with pytest.raises(InputError, match="1,073,741,824 frames"):
        open_image(tmp_path / "a.png")


def test_a_compression_that_tifffile_lacks_is_named_with_the_mend(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PLANES[1], compression="zlib", metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+b") as file:
        file.pages[0].tags["Compression"].overwrite(tifffile.COMPRESSION.THUNDERSCAN)
    with pytest.raises(InputError, match=r"THUNDERSCAN, which tifffile 20.* upgrade tifffile"):
        open_image(tmp_path / "a.tif")
