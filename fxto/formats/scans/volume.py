"""A 2D or 3D image of which any box can be read without the rest. Axis 0 is x."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.runtime.legible import legible

Box = tuple[slice, ...]
"""A start and a stop along every axis."""

BLOCK_VOXELS = 2**22  # read at a time in a pass over a whole scan
_MAPPED_BYTES = 2**25  # of a file at a time, since mapped pages count as the process's memory


@dataclass(frozen=True)
class Volume:
    """Grey values in a file. Higher is brighter."""

    path: Path
    shape: tuple[int, ...]
    fetch: Callable[[Box], np.ndarray]
    block: tuple[int, ...]
    """The shape of a box that the file yields cheaply."""
    voxel_size: tuple[float, ...] = ()
    """As far as a header gives it: nothing, x and y, or all three."""
    unit: str = ""
    """Of `voxel_size`. Without one, only its proportions count."""
    false_colours: bool = False
    """Whether the values are the brightness of a TIFF's palette of colours."""
    stored_zero: float = 0
    """The brightness of a stored 0, which is not black if a picture is shown inverted."""
    origin: tuple[int, ...] = (0, 0, 0)
    """Where its first voxel lies in the file's image, if it has been cropped."""
    calibration: tuple[float, float] | None = None
    """The offset and the slope by which a header has turned the stored values into these."""
    other_files: Set[Path] = frozenset()
    """Those beside `path` on which the values depend."""
    remarks: tuple[str, ...] = ()
    """What was chosen or left out. Each goes on from the file's name: "has …"."""

    @property
    def files(self) -> list[Path]:
        """All on which the values depend."""
        return sorted({self.path, *self.other_files})

    def read(self, box: Box | None = None) -> np.ndarray:
        """The values in a box, or all."""
        with reading(self.path):
            return self.fetch(box or tuple(slice(0, n) for n in self.shape))

    def boxes(self) -> Iterator[Box]:
        """Boxes of a modest size, which hold every value once."""
        cuts = [
            [slice(at, min(at + step, n)) for at in range(0, n, step)]
            for n, step in zip(self.shape, self.block, strict=True)
        ]
        return itertools.product(*cuts)

    def remarked(self, *remarks: str) -> "Volume":
        """With further remarks."""
        return replace(self, remarks=tuple(dict.fromkeys(self.remarks + remarks)))

    def cropped(self, kept: Box) -> "Volume":
        """The values in a box of the whole image, numbered from its first voxel."""

        def fetch(box: Box) -> np.ndarray:
            pairs = zip(box, kept, strict=True)
            return self.fetch(tuple(slice(k.start + b.start, k.start + b.stop) for b, k in pairs))

        shape = tuple(span.stop - span.start for span in kept)
        return replace(self, shape=shape, fetch=fetch, origin=tuple(span.start for span in kept))

    def converted(self, convert: Callable[[np.ndarray], np.ndarray]) -> "Volume":
        """With a function applied to the values as they are read."""
        return replace(self, fetch=lambda box: convert(self.fetch(box)))

    def turned(self, axes: Sequence[int], reverse: Sequence[int] = ()) -> "Volume":
        """Transposed as NumPy would by `axes`, and then with the axes in `reverse` reversed."""
        shape = tuple(self.shape[axis] for axis in axes)

        def fetch(box: Box) -> np.ndarray:
            spans = [
                slice(n - span.stop, n - span.start) if axis in reverse else span
                for axis, (span, n) in enumerate(zip(box, shape, strict=True))
            ]
            stored = self.fetch(tuple(spans[axis] for axis in np.argsort(axes)))
            return np.flip(stored.transpose(axes), tuple(reverse))

        return replace(self, shape=shape, fetch=fetch, block=tuple(self.block[a] for a in axes))

    def squeezed(self) -> "Volume":
        """Without its axes of length 1, if it has more than three axes, as with one channel."""
        if len(self.shape) <= 3:
            return self
        kept = [axis for axis, n in enumerate(self.shape) if n > 1]

        def fetch(box: Box) -> np.ndarray:
            spans = dict(zip(kept, box, strict=True))
            stored = self.fetch(tuple(spans.get(a, slice(0, 1)) for a in range(len(self.shape))))
            return stored.reshape([span.stop - span.start for span in box])

        shape, block = (tuple(sizes[axis] for axis in kept) for sizes in (self.shape, self.block))
        return replace(self, shape=shape, fetch=fetch, block=block)

    def layer(self, z: int) -> "Volume":
        """One slice of a 3D image."""
        return replace(
            self,
            shape=self.shape[:2],
            fetch=lambda box: self.fetch((*box, slice(z, z + 1)))[:, :, 0],
            block=self.block[:2],
        )


class MissingFile(InputError):
    """A file that a header names is not there."""


def refusal(path: Path, fault: str) -> InputError:
    """The error for an image that cannot be used."""
    return InputError(f"material.images: {path} {legible(fault)}")


def damage(path: Path, what: str) -> InputError:
    """The error for an image whose header or data is broken."""
    return refusal(path, f"is damaged or cut short ({what}); copy or save it again")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with a file into a refusal that names it."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise refusal(path, "does not exist; check the path") from None
    except Exception as error:  # the decoders report damage under many types
        raise refusal(
            path,
            f"cannot be read ({error}); give a whole PNG, TIFF, HDF5, .npy or .raw file of numbers",
        ) from None


def check_numbers(path: Path, shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Refuse an array that is no image."""
    if dtype.kind not in "biuf":
        raise refusal(path, f"holds {dtype}; mark the phases with real numbers, such as 0 and 1")
    axes = len(shape) if len(shape) <= 3 else sum(n > 1 for n in shape)
    if axes not in (2, 3) or not math.prod(shape):
        raise refusal(path, f"has shape {shape}; give a 2D or 3D image")


def block_shape(shape: tuple[int, ...], chunk: Sequence[int] | None = None) -> tuple[int, ...]:
    """A box of whole chunks with about BLOCK_VOXELS, filled from the last axis, the fastest."""
    block = list(chunk or [1] * len(shape))
    for axis in reversed(range(len(shape))):
        block[axis] = min(shape[axis], block[axis] * max(1, BLOCK_VOXELS // math.prod(block)))
    return tuple(block)


def in_memory(path: Path, values: np.ndarray) -> Volume:
    """An array that was read from `path`."""
    return Volume(path, values.shape, values.__getitem__, block_shape(values.shape))


def mapped(path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> Volume:
    """An uncompressed array that starts at byte `offset` of a file, with its last axis fastest."""
    stride = math.prod(shape[1:]) * dtype.itemsize
    if (lacking := offset + shape[0] * stride - path.stat().st_size) > 0:
        raise refusal(path, f"is {lacking:,} bytes shorter than its header says; copy it again")
    step = max(1, _MAPPED_BYTES // stride)

    def fetch(box: Box) -> np.ndarray:
        values = np.empty([span.stop - span.start for span in box], dtype.newbyteorder("="))
        for at in range(0, len(values), step):
            part, start = values[at : at + step], offset + (box[0].start + at) * stride
            part[...] = np.memmap(path, dtype, "r", start, (len(part), *shape[1:]))[:, *box[1:]]
        return values

    return Volume(path, shape, fetch, block_shape(shape))


def stack(path: Path, slices: Mapping[str, Volume]) -> Volume:
    """Named 2D images, one after the other along z."""
    first, layers = next(iter(slices)), list(slices.values())
    for name, layer in slices.items():
        if len(layer.shape) != 2:
            raise refusal(path, f"holds {name}, which is no 2D slice; list 3D images one by one")
        if layer.shape != layers[0].shape:
            raise refusal(
                path,
                f"has slices of different sizes ({first} is {layers[0].shape}, "
                f"{name} is {layer.shape}); crop them alike, or list them one by one",
            )

    def fetch(box: Box) -> np.ndarray:
        # The copies let go of slices that had to be decoded whole.
        return np.stack([layer.read(box[:2]).copy() for layer in layers[box[2]]], axis=-1)

    shape, block = (*layers[0].shape, len(layers)), (*layers[0].block, 1)
    files = {file for layer in layers for file in layer.files} - {path}
    stacked = replace(
        layers[0], path=path, shape=shape, fetch=fetch, block=block, other_files=files
    )
    return stacked.remarked(*(remark for layer in layers for remark in layer.remarks))
