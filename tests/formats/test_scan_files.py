"""One volume gives one tensor however it is saved, and what is ambiguous is refused."""

import launch
import numpy as np
import pytest
import tifffile
from mpi4py import MPI
from PIL import Image, ImageOps

import fxto
from fxto.errors import InputError
from fxto.formats.scans import volume
from fxto.formats.scans.images import open_image, read_two_levels
from fxto.micro import scan
from fxto.micro.library import build_library

PHASES = [{"E": 1, "nu": 0.4}, {"E": 30, "nu": 0.1}, {"E": 7, "nu": 0.25}]
TWO = {"stiff": {"E": 10, "nu": 0.1}, "soft": {"E": 1, "nu": 0.3}, "solver": "fft"}
LABELS = np.random.default_rng(0).integers(3, size=(7, 5, 12), dtype=np.uint8)
GREY = 20 + 100 * LABELS
PAGES = GREY.T[:, ::-1]  # [z, row from the top, x]
DEEP = PAGES.astype(np.uint16) * 257
STACK = {"imagej": True, "metadata": {"axes": "ZYX"}}
TIFFS = {
    "plain": (PAGES, {"metadata": None}),
    "imagej": (PAGES, STACK),
    "imagej in one directory": (DEEP, STACK | {"truncate": True, "byteorder": ">"}),
    "imagej without axes": (PAGES, {"imagej": True}),
    "ome": (PAGES, {"ome": True, "metadata": {"axes": "ZYX"}}),
    "white 8": (~PAGES, {"photometric": "miniswhite"}),
    "white 16": (~DEEP, {"photometric": "miniswhite"}),
    "int64": (PAGES.astype(np.int64) - 50, {}),
    "float64": (PAGES / 7, {"bigtiff": True}),
    "lzw": (DEEP, {"compression": "lzw", "predictor": True}),
    "tiles": (PAGES, {"compression": "zlib", "tile": (16, 16)}),
    "rgb planes": (np.stack([PAGES] * 3, 1), {"photometric": "rgb", "planarconfig": "separate"}),
}
OTHERS = {
    "c.npy": {},
    "fortran.npy": {},
    "zyx.npy": {"axes": "zyx"},
    "scanner.raw": {"shape": GREY.shape, "dtype": ">u2"},
    "numpy.raw": {"shape": GREY.shape, "dtype": "float32", "axes": "xyz"},
    "one.h5": {},
    "two.h5": {"dataset": "/entry/data", "axes": "zyx"},
    "slices": {},
}
FILES = {f"{name}.tif": {} for name in TIFFS} | OTHERS
WRITE_HDF5 = """
import h5py, numpy
grey = numpy.load("c.npy")
with h5py.File("one.h5", "w") as file:
    file["scan"], file["angles"] = grey, [0, 1]
with h5py.File("two.h5", "w", userblock_size=512) as file:
    file.create_dataset("entry/data", data=grey.T, dtype=">i2", chunks=(5, 2, 3), compression=4)
    file["dark"] = grey[0]
"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FXTO_CACHE", str(tmp_path))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    for name, (pages, options) in TIFFS.items():
        tifffile.imwrite(folder / f"{name}.tif", pages, **options)
    np.save(folder / "c.npy", GREY)
    np.save(folder / "fortran.npy", np.asfortranarray(GREY))
    np.save(folder / "zyx.npy", GREY.T.copy())
    GREY.T.astype(">u2").tofile(folder / "scanner.raw")
    GREY.astype("<f4").tofile(folder / "numpy.raw")
    launch.python("-c", WRITE_HDF5, cwd=folder)
    (folder / "slices").mkdir()
    for z, page in enumerate(PAGES):
        Image.fromarray(page).save(folder / "slices" / f"{z}.{'png' if z % 2 else 'tif'}")
    return folder


def material(path, **keys):
    return fxto.Scan(images=path, **{"phases": PHASES, "solver": "fft"} | keys)


def build(table, dim=3):
    return build_library(table, dim, 0, MPI.COMM_SELF)


def written(folder, pages, **options):
    tifffile.imwrite(folder / "scan.tif", pages, **options)
    return folder / "scan.tif"


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_voxels_and_tensor(saved, name, monkeypatch, tmp_path):
    monkeypatch.setattr(volume, "BLOCK_VOXELS", 50)
    monkeypatch.setattr(volume, "_MAPPED_BYTES", 130)
    for dim in (2, 3):
        cells = scan.microstructure(material(saved / name, **FILES[name], window=3), dim, 0).cells
        for number in range(5):
            image, box = cells.place(number)
            layers = [layer is image for layer in cells.images]
            assert np.array_equal(cells.cell(number), LABELS[(*box, layers.index(True))[:3]])
    found = build(material(saved / name, **FILES[name]))
    monkeypatch.setenv("FXTO_CACHE", str(tmp_path / "other"))
    assert np.array_equal(found, build(material(saved / "c.npy")))


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.uint16, np.int16, np.uint32])
def test_white_is_zero_at_any_depth(tmp_path, dtype):
    path = written(tmp_path, (PAGES > 20).astype(dtype), photometric="miniswhite")
    assert np.array_equal(read_two_levels(path).read(), LABELS == 0)


@pytest.mark.parametrize(
    ("mode", "compression"),
    [("1", "group4"), ("L", "packbits"), ("RGB", "tiff_lzw"), ("CMYK", None), ("F", None)],
)
def test_what_pillow_writes_is_read(tmp_path, mode, compression):
    picture = Image.fromarray(PAGES[0] > 20).convert("L").convert(mode)
    picture.save(tmp_path / "a.tif", compression=compression)
    if compression == "group4" and tifffile.COMPRESSION.CCITT_T6 not in tifffile.TIFF.DECOMPRESSORS:
        with pytest.raises(InputError, match="upgrade tifffile"):  # as on a system of 2025
            read_two_levels(tmp_path / "a.tif")
    else:
        assert np.array_equal(read_two_levels(tmp_path / "a.tif").read(), LABELS[:, :, 0] > 0)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation_is_read_as_pillow_shows_it(tmp_path, orientation):
    picture = Image.fromarray(PAGES[0])
    picture.getexif()[274] = orientation
    shown = np.asarray(ImageOps.exif_transpose(picture))[::-1].T
    picture.save(tmp_path / "a.png", exif=picture.getexif())
    tiff = written(tmp_path, PAGES[0], extratags=[(274, "H", 1, orientation)])
    for path in (tiff, tmp_path / "a.png"):
        assert np.array_equal(open_image(path).read((slice(1, 4), slice(0, 2))), shown[1:4, :2])


def test_pages_written_one_by_one_stack_without_their_thumbnail(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(PAGES[0, ::2, ::2], subfiletype=1)
        for z, page in enumerate(PAGES):
            file.write(~page if z % 2 else page, photometric="miniswhite" if z % 2 else None)
    assert np.array_equal(open_image(tmp_path / "a.tif").read(), GREY)


def test_two_phases_get_every_slice_behind_one_directory(tmp_path):
    path = written(tmp_path, (PAGES > 20).astype(np.uint8), **STACK, truncate=True)
    np.save(tmp_path / "a.npy", LABELS > 0)
    found, exact = (build(fxto.TwoPhase(**TWO, images=p), 2) for p in (path, tmp_path / "a.npy"))
    assert len(found) == 12 and np.array_equal(found, exact)


SIZES = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 1500}


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "resolution": (2, 4), "metadata": {"spacing": 1.5, "unit": "um"}},
        {"ome": True, "metadata": SIZES | {"PhysicalSizeZUnit": "nm"}},
    ],
)
def test_the_header_gives_the_voxel_size_unless_the_table_does(tmp_path, options):
    options = options | {"metadata": options["metadata"] | {"axes": "ZYX"}}
    path = written(tmp_path, (PAGES > 20).astype(np.uint8), **options)
    np.save(array := tmp_path / "a.npy", LABELS > 0)
    assert open_image(path).voxel_size == pytest.approx((0.5, 0.25, 1.5))
    assert open_image(path).unit == "µm"
    two = {"phases": [TWO["soft"], TWO["stiff"]]}
    exact, cubic = (build(material(array, **two, voxel_size=size)) for size in ([2, 1, 6], 1))
    assert np.allclose(build(material(path, **two)), exact)
    assert np.allclose(build(fxto.TwoPhase(**TWO, images=path)), exact)
    assert np.allclose(build(material(path, **two, voxel_size=1)), cubic)
    assert not np.allclose(exact, cubic, rtol=0.01)


PAIRS = PAGES.reshape(6, 2, 5, 7)


@pytest.mark.parametrize(
    ("pages", "options", "message"),
    [
        (PAIRS, {"imagej": True, "metadata": {"axes": "ZCYX"}}, "has 2 channels"),
        (PAGES[:2], {"imagej": True, "metadata": {"axes": "CYX"}}, "has 2 channels"),
        (PAIRS, {"ome": True, "metadata": {"axes": "ZCYX"}}, "has 2 channels"),
        (PAIRS, {"photometric": "minisblack", "planarconfig": "separate"}, "has 2 channels"),
        (PAIRS, {"imagej": True, "metadata": {"axes": "TZYX"}}, "has 6 time steps of 2 slices"),
        (PAGES / 2, {"photometric": "miniswhite"}, "is WhiteIsZero in floating point"),
        (PAGES * 1j, {}, "holds complex128"),
    ],
)
def test_ambiguous_tiffs_are_refused_with_their_cause(tmp_path, pages, options, message):
    path = written(tmp_path, pages, **options)
    for table in material(path), fxto.TwoPhase(**TWO, images=path):
        with pytest.raises(InputError, match=f"^material.images: .*scan.tif {message}"):
            build(table)


def test_labels_in_false_colours_are_refused(tmp_path):
    colours = np.random.default_rng(0).integers(2**16, size=(3, 256), dtype=np.uint16)
    with pytest.raises(InputError, match="has a palette of colours"):
        build(material(written(tmp_path, PAGES, colormap=colours)))


def test_pixels_with_a_size_and_slices_without_one_are_refused(tmp_path):
    metadata = {"axes": "ZYX", "unit": "mm"}
    path = written(tmp_path, PAGES, imagej=True, resolution=(50, 50), metadata=metadata)
    with pytest.raises(InputError, match=r"voxel_size: .* 0.02 × 0.02, and not the distance"):
        build(material(path))
    assert len(build(material(path), 2)) == 12


@pytest.mark.parametrize("name", [name for name in FILES if name != "slices"])
def test_a_file_that_is_cut_short_is_refused(saved, tmp_path, name):
    data = (saved / name).read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) * 2 // 3])
    with pytest.raises(InputError, match=name):
        scan.check(material(tmp_path / name, **FILES[name]), 2)


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("numpy.raw", {}, "images: .* has no header"),
        ("numpy.raw", {"shape": [7, 5, 12], "dtype": "uint8"}, "shape: .* 420 bytes, .* 1,680"),
        ("two.h5", {}, "images: .* holds the images dark, entry/data; name one"),
        ("two.h5", {"dataset": "entry/date"}, "dataset: .* did you mean 'entry/data'"),
        ("plain.tif", {"axes": "xyz"}, "axes: is for hdf5, npy, raw files"),
    ],
)
def test_missing_or_wrong_keys_of_a_file_are_refused(saved, name, keys, message):
    with pytest.raises(InputError, match=f"^material.{message}"):
        scan.check(material(saved / name, **keys), 3)
