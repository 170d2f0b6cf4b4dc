"""The pixels of an image, through Pillow."""

import re
import warnings
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.optional import require
from .._base.typing import StrPath


def pillow(module: str = "Image") -> ModuleType:
    return require(f"PIL.{module}", "io", "Reading or writing images")


def read_image(path: StrPath) -> NDArray[Any]:
    """The upright pixels, of shape (height, width) or (height, width, channels), at their full depth."""
    with open(path, "rb") as stream:
        try:
            image = pillow().open(stream)
            if getattr(image, "n_frames", 1) > 1:
                warnings.warn(f"{path}: has {image.n_frames} frames; only the first is read", stacklevel=2)
            low_bytes = _low_bytes(pillow().open(stream))
            pixels = image_pixels(image)
        except MemoryError:
            raise
        except Exception as error:  # Pillow's decoders raise many kinds.
            cause = "" if isinstance(error, pillow().UnidentifiedImageError) else f" ({error})"
            raise ValueError(f"{path}: is damaged or not an image{cause}") from error
    return pixels if low_bytes is None else pixels.astype(np.uint16) << 8 | low_bytes


def image_pixels(image: Any) -> NDArray[Any]:
    """The upright pixels of a Pillow image, with palettes and other colour spaces turned into RGB."""
    image = pillow("ImageOps").exif_transpose(image)
    if image.mode.startswith(("I", "F")):
        return np.asarray(image)
    return np.asarray(image.convert("RGBA" if image.has_transparency_data else "RGB"))


def _low_bytes(image: Any) -> NDArray[np.uint8] | None:
    """Pillow keeps only the high byte of 16-bit colour. Decoding with the other byte order gives the low one."""
    tiles, raw_mode = [], ""
    for tile in image.tile:
        raw_mode, *rest = tile[3] if isinstance(tile[3], tuple) and tile[3] else [tile[3]]
        if not isinstance(raw_mode, str) or not re.fullmatch(r"(RGB[AX]?|LA);16[BLN]", raw_mode):
            return None
        is_big = raw_mode.endswith("B") or (raw_mode.endswith("N") and not np.little_endian)
        swapped = "RGBA" if raw_mode.startswith("LA") else raw_mode[:-1] + ("L" if is_big else "B")
        tiles.append(tile._replace(args=(swapped, *rest) if rest else swapped))
    if not tiles:
        return None
    image.tile = tiles
    low = image_pixels(image)
    return low[..., [1, 1, 1, 3]] if raw_mode.startswith("LA") else low
