"""Samples of scans: TIFF with ImageJ's and OME's headers, PNG, .npy, raw, folders and HDF5."""

import io
import struct
import zlib
from typing import Any

import numpy as np

from fuzz.samples import Files, Sample, single
from fuzz.samples.writers import in_hdf5, written

RAW_SHAPE, RAW_TYPE = (3, 4, 5), "uint16"
_PLANES = (np.arange(60, dtype=np.uint8) * 4).reshape(RAW_SHAPE)
_COLOURS = np.stack([_PLANES[0], _PLANES[1], _PLANES[2], _PLANES[0]], axis=-1)
_OME = '<?xml version="1.0"?>\n<OME xmlns="urn:ome" UUID="urn:uuid:{}">\n{}\n</OME>'
_IMAGE = """<Image ID="Image:0">
<Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="5" SizeY="4" SizeZ="{}" SizeC="1" SizeT="1"
 PhysicalSizeX="0.5" PhysicalSizeY="0.5" PhysicalSizeZ="2.0" PhysicalSizeZUnit="mm">
<Channel SamplesPerPixel="1" />
{}
</Pixels>
</Image>"""
_IMAGEJ = """ImageJ=1.54
images=3
slices=3
channels=1
frames=1
hyperstack=true
unit=micron
zunit=mm
spacing=2.5
cf=0
c0=-32768.0
c1=1.0
"""


def _tiff(values: np.ndarray, **options: Any) -> bytes:
    import tifffile

    plain: dict[str, Any] = {"photometric": "minisblack", "metadata": None, "software": False}
    tifffile.imwrite(buffer := io.BytesIO(), values, **plain | options)
    return buffer.getvalue()


def _described(parts: Files) -> Files:
    """Make a stack with each header. Other parts stay the text that they are."""
    return {
        name: _tiff(_PLANES.astype(np.uint16), description=text) if ".tif" in name else text
        for name, text in parts.items()
    }


def tiff() -> list[Sample]:
    one, imagej = _PLANES[0], {"axes": "ZYX", "spacing": 2.0, "unit": "um"}
    palette = np.outer([1, 2, 3], np.arange(256) * 80).astype(np.uint16)
    files = [
        _tiff(one, resolution=(2, 3), extratags=[(274, "H", 1, 6)]),
        _tiff(_PLANES.astype(np.int16), byteorder=">", metadata={}),
        _tiff(_PLANES.astype(np.float32), bigtiff=True, compression="zlib", predictor=True),
        _tiff(_PLANES, imagej=True, metadata=imagej, truncate=True),
        _tiff(one > 30, photometric="miniswhite"),
        _tiff(one, photometric="miniswhite", compression="packbits", rowsperstrip=2),
        _tiff(one, compression="lzw", tile=(16, 16)),
        _tiff(one, photometric="palette", colormap=palette),
        _tiff(_COLOURS, photometric="rgb"),
        _tiff(_COLOURS, photometric="separated"),
        _tiff(_PLANES, photometric="rgb", planarconfig="separate"),
        _tiff(_COLOURS[..., :3], photometric="rgb", compression="jpeg"),
    ]
    headers = [_IMAGEJ.encode(), b'{"shape": [3, 4, 5], "axes": "ZYX"}']
    return [
        *(single("scan.tif", data) for data in files),
        *(Sample("scan.tif", {"scan.tif": header}, _described) for header in headers),
    ]


def ome() -> list[Sample]:
    shuffled = "\n".join(f'<TiffData IFD="{n}" FirstZ="{z}" />' for n, z in enumerate([2, 0, 1]))
    split = "\n".join(
        f'<TiffData IFD="0" FirstZ="{3 * n}" FirstT="0" PlaneCount="3">\n'
        f'<UUID FileName="{name}.tif">urn:uuid:{n}</UUID>\n</TiffData>'
        for n, name in enumerate("ab")
    )
    whole, elsewhere = _IMAGE.format(6, split), '<BinaryOnly MetadataFile="{}" />'.format
    bodies = [
        {"a.tif": _IMAGE.format(3, shuffled)},
        {"a.tif": _IMAGE.format(3, "") + "<Image><Pixels><MetadataOnly /></Pixels></Image>"},
        {"a.tif": whole, "b.tif": whole},
        {"a.tif": elsewhere("b.tif"), "b.tif": whole},
        {"a.tif": elsewhere("ct.ome"), "b.tif": elsewhere("ct.ome"), "ct.ome": whole},
    ]
    images = [
        {f"ct/{name}": _OME.format(n, body).encode() for n, (name, body) in enumerate(each.items())}
        for each in bodies
    ]
    samples = [Sample("ct/a.tif", parts, _described) for parts in images]
    return samples + [Sample("ct", parts, _described) for parts in images[2:]]


def _png(values: np.ndarray, mode: str | None = None, **options: Any) -> bytes:
    from PIL import Image

    picture = Image.fromarray(values)
    (picture.convert(mode) if mode else picture).save(buffer := io.BytesIO(), "PNG", **options)
    return buffer.getvalue()


def _with_checksums(parts: Files) -> Files:
    """Mend the checksum of each chunk of a PNG."""
    data, at = bytearray(parts["scan.png"]), 8
    while (end := at + 8 + int.from_bytes(data[at : at + 4])) + 4 <= len(data):
        data[end : end + 4], at = struct.pack(">I", zlib.crc32(data[at + 4 : end])), end + 4
    return {"scan.png": bytes(data)}


def npy_parts(name: str, values: Any) -> Files:
    """Split an .npy file, so that its header is mutated as text."""
    np.save(buffer := io.BytesIO(), values)
    header, _, data = buffer.getvalue()[10:].partition(b"\n")
    return {f"{name}.header": header.strip(), f"{name}.data": data}


def npy_files(parts: Files) -> Files:
    files = {}
    for name in (name.removesuffix(".header") for name in parts if name.endswith(".header")):
        header = parts[f"{name}.header"][:60_000] + b"\n"
        start = b"\x93NUMPY\1\0" + struct.pack("<H", len(header))
        files[f"{name}.npy"] = start + header + parts[f"{name}.data"]
    return files


def png_npy() -> list[Sample]:
    from PIL import Image

    one, exif = _PLANES[0], Image.Exif()
    exif[274] = 6
    pictures = [
        _png(one, exif=exif),
        _png(one > 30),
        _png(one.astype(np.uint16)),
        _png(_COLOURS),
        _png(one, "LA"),
        _png(_COLOURS[..., :3], "P", transparency=0),
        _png(one, save_all=True, append_images=[Image.fromarray(_PLANES[1])]),
    ]
    arrays = [_PLANES, one > 30, np.asfortranarray(_PLANES, ">f4"), _PLANES[:, None]]
    slices = {"ct/z_1.png": _png(one), "ct/z_2.tif": _tiff(one)}
    return [
        *(Sample("scan.png", {"scan.png": data}, _with_checksums) for data in pictures),
        *(Sample("scan.npy", npy_parts("scan", values), npy_files) for values in arrays),
        Sample("scan.npy", npy_files(npy_parts("scan", _PLANES))),
        single("scan.raw", _PLANES.astype(RAW_TYPE).tobytes()),
        Sample("ct", slices | npy_files(npy_parts("ct/z_10", one.T))),
    ]


def hdf5() -> list[Sample]:
    """The names of the files that a sample links to begin with `linked`."""
    import h5py

    def labelled(path: str) -> None:
        with h5py.File(path, "w") as file:
            data = file.create_dataset("data", (3, 4, 5, 1), "f4", chunks=(1, 4, 5, 1))
            data[0] = 1
            for axis, label in zip(data.dims, "zyxc", strict=True):
                axis.label = label

    def external(path: str) -> None:
        with h5py.File(path, "w") as file:
            file.create_dataset("data", RAW_SHAPE, "u1", external=[("linked.bin", 0, 60)])

    plain = in_hdf5({"ct/data": _PLANES, "angles": [1.0, 2.0], "alias": h5py.SoftLink("ct/data")})
    layout = h5py.VirtualLayout((6, 4, 5), "u1")
    layout[:3] = layout[3:] = h5py.VirtualSource("linked.h5", "data", RAW_SHAPE)
    linked = {"linked.h5": in_hdf5({"data": _PLANES}), "linked.bin": _PLANES.tobytes()}
    alone = [
        plain,
        in_hdf5(
            {"data": _PLANES.astype(">i2")}, chunks=(2, 2, 5), compression="gzip", shuffle=True
        ),
        in_hdf5({"data": _PLANES[0] > 30}, "latest", compression="lzf"),
        written("scan.h5", labelled),
    ]
    linking = [
        in_hdf5({"data": layout}),
        in_hdf5({"data": h5py.ExternalLink("linked.h5", "data")}),
        written("scan.h5", external),
    ]
    return [
        *(single("scan.h5", data) for data in alone),
        *(Sample("scan.h5", {"scan.h5": data}, lambda parts: parts | linked) for data in linking),
        Sample("scan.h5", {"scan.h5": linking[0], "linked.h5": linked["linked.h5"]}),
    ]
