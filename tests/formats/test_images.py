"""Images as people save them give the same cells."""

import numpy as np
import pytest
from PIL import Image

from fxto.errors import InputError
from fxto.formats.scans.images import read_two_levels
from fxto.micro.library import check_material
from fxto.micro.two_phase import microstructure
from fxto.problem.materials import TwoPhase

SCAN = np.random.default_rng(0).integers(2, size=(7, 5, 12), dtype=np.uint8)
CELL = SCAN[:, :, 0]


def picture(cell, dark=0, bright=255, dtype=np.uint8):
    return Image.fromarray(np.array([dark, bright], dtype)[cell.T[::-1]])


def palette(cell):
    indexed = picture(cell, dark=1, bright=0)
    indexed.putpalette([250, 250, 0, 0, 0, 90])
    return indexed


def material(*images, **keys):
    return TwoPhase(stiff={"E": 10, "nu": 0.3}, soft={"E": 1, "nu": 0.3}, images=images, **keys)


def read_image(path):
    return read_two_levels(path).read()


def sample_cells(material, dim, seed, count):
    cells = microstructure(material, dim, seed).cells
    return [cells.cell(number) for number in range(min(count, cells.count))]


def saved(folder, array, name="scan.npy"):
    np.save(folder / name, array)
    return folder / name


PICTURES = {
    "0/255": picture(CELL),
    "0/1": picture(CELL, bright=1),
    "grey": picture(CELL, 60, 180),
    "1 bit": picture(CELL).convert("1"),
    "16 bit": picture(CELL, 300, 301, np.uint16),
    "grey and alpha": picture(CELL).convert("LA"),
    "RGB": picture(CELL, (0, 0, 255), (255, 0, 0)),
    "RGBA": picture(CELL).convert("RGBA"),
    "palette": palette(CELL),
}


@pytest.mark.parametrize("suffix", [".png", ".TIF"])
@pytest.mark.parametrize("kind", PICTURES)
def test_the_brighter_level_of_any_picture_is_stiff(tmp_path, kind, suffix):
    PICTURES[kind].save(tmp_path / f"cell{suffix}")
    assert np.array_equal(read_image(tmp_path / f"cell{suffix}"), CELL)


@pytest.mark.parametrize("array", [CELL, CELL * 255, CELL > 0, CELL - 0.5, CELL.astype(">i4") + 1])
def test_the_higher_level_of_any_array_is_stiff(tmp_path, array):
    found = read_image(saved(tmp_path, array))
    assert found.dtype == np.uint8
    assert np.array_equal(found, CELL)


def test_the_top_right_pixel_has_the_greatest_x_and_y(tmp_path):
    drawing = Image.new("L", (4, 3))
    drawing.putpixel((3, 0), 255)
    drawing.save(tmp_path / "dot.png")
    assert np.argwhere(read_image(tmp_path / "dot.png")).tolist() == [[3, 2]]


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_a_picture_with_an_orientation_tag_is_read_as_it_is_shown(tmp_path, suffix):
    tags = Image.Exif()
    tags[0x0112] = 3  # shown upside down
    picture(CELL).save(tmp_path / f"cell{suffix}", exif=tags)
    assert np.array_equal(read_image(tmp_path / f"cell{suffix}"), CELL[::-1, ::-1])


@pytest.mark.parametrize(("level", "phase"), [(0, 0), (1, 1), (255, 1)])
def test_a_single_level_is_stiff_unless_it_is_black(tmp_path, level, phase):
    assert (read_image(saved(tmp_path, np.full((3, 3), level))) == phase).all()


def test_the_pages_of_a_tiff_stack_along_z(tmp_path):
    first, *rest = (picture(SCAN[:, :, z]) for z in range(12))
    first.save(tmp_path / "scan.tiff", save_all=True, append_images=rest)
    assert np.array_equal(read_image(tmp_path / "scan.tiff"), SCAN)


def test_a_folder_stacks_in_natural_order_and_other_files_are_passed_over(tmp_path):
    scan = SCAN.copy()
    scan[:, :, 3] = 0  # a slice of one dark level takes its phase from the whole stack
    for z in range(12):
        picture(scan[:, :, z], 40, 200).save(tmp_path / f"slice {z}.png")
    (tmp_path / "notes.txt").write_text("scanned on Monday")
    (tmp_path / "._slice 1.png").write_text("a resource fork")
    assert np.array_equal(read_image(tmp_path), scan)


def test_a_3d_scan_gives_slices_on_a_2d_mesh(tmp_path):
    path = saved(tmp_path, SCAN)
    assert np.array_equal(np.dstack(sample_cells(material(path), 2, 0, 99)), SCAN)
    spread = sample_cells(material(path, count=3), 2, 0, 99)
    assert np.array_equal(np.dstack(spread), SCAN[:, :, ::4])


@pytest.mark.parametrize("dim", [2, 3])
def test_windows_are_seeded_parts_of_the_scan(tmp_path, dim):
    scanned = material(saved(tmp_path, SCAN), window=4)
    windows = sample_cells(scanned, dim, 0, 999)
    parts = np.lib.stride_tricks.sliding_window_view(SCAN, (4,) * dim, tuple(range(dim)))
    possible = {part.tobytes() for part in parts.reshape(-1, *(4,) * dim)}
    drawn = {window.tobytes() for window in windows}
    assert len(windows) == 200
    assert drawn <= possible
    assert len(drawn) > 0.7 * len(possible)
    assert np.array_equal(sample_cells(scanned, dim, 0, 5), windows[:5])
    assert not np.array_equal(sample_cells(scanned, dim, 1, 5), windows[:5])


@pytest.mark.parametrize(
    ("array", "dim", "keys", "message"),
    [
        (np.arange(6).reshape(2, 3), 2, {}, "images: .*scan.npy is not segmented: it has 6 levels"),
        (np.where(CELL, np.nan, 0), 2, {}, "images: .* NaN"),
        (np.array([[{}, {}]]), 2, {}, "images: .* holds object"),
        (np.array([["a", "b"]]), 2, {}, "images: .* holds <U1"),
        (np.ones(5), 2, {}, "images: .* has shape"),
        (np.ones((0, 5)), 2, {}, "images: "),
        (CELL, 3, {}, "images: .* is 2D"),
        (CELL, 2, {"window": 6}, "window: 6 does not fit"),
        (SCAN, 3, {"window": 600}, "window: .* past the limit"),
        (CELL, 2, {"count": 2}, "count: 2 cells are asked of 1"),
    ],
)
def test_unusable_arrays_are_refused(tmp_path, array, dim, keys, message):
    with pytest.raises(InputError, match=f"^material.{message}"):
        check_material(material(saved(tmp_path, array), **keys), dim)


def test_unusable_files_and_folders_are_refused(tmp_path):
    def refused(path, message):
        with pytest.raises(InputError, match=f"^material.images: .*{message}"):
            read_image(path)

    refused(tmp_path / "absent.png", "absent.png does not exist")
    refused(tmp_path, "folder without")
    picture(CELL).save(tmp_path / "a.png")
    picture(CELL.T).save(tmp_path / "b.png")
    refused(tmp_path, "different sizes")
    (tmp_path / "b.png").write_bytes((tmp_path / "a.png").read_bytes()[:50])
    refused(tmp_path, "b.png is damaged or cut short")
    picture(CELL, (0, 0, 0, 0), (0, 0, 0, 255)).save(tmp_path / "mask.png")
    refused(tmp_path / "mask.png", "transparency")
