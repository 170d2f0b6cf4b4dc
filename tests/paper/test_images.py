import struct
import zlib

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from sdc_gpu import segment_image
from sdc_gpu._paper.images import pixel_features
from sdc_gpu._paper.pixels import read_image

# Three stripes of falling width, so their labels are 0, 1 and 2.
STRIPES = np.tile(np.repeat([0, 1, 2], [16, 12, 8]), (24, 1))
RGB = np.uint8([[0, 0, 0], [255, 0, 60], [250, 255, 255]])[STRIPES]


def png_16_bit(pixels):
    """Pillow cannot write 16-bit colour."""
    height, width, n_channels = pixels.shape
    header = struct.pack(">IIBBBBB", width, height, 16, {1: 0, 2: 4, 3: 2, 4: 6}[n_channels], 0, 0, 0)
    body = zlib.compress(b"".join(b"\0" + row.astype(">u2").tobytes() for row in pixels))
    chunks = (b"IHDR" + header, b"IDAT" + body, b"IEND")
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks
    )


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "L", "LA", "P", "CMYK", "F"])
def test_every_mode_gives_the_stripes(tmp_path, mode):
    image = Image.fromarray(RGB).convert(mode, dither=Image.Dither.NONE)
    image.save(tmp_path / "a.tiff")
    assert_array_equal(segment_image(tmp_path / "a.tiff"), STRIPES)
    assert_array_equal(segment_image(image), STRIPES)


@pytest.mark.parametrize("n_channels", [1, 2, 3, 4])
def test_sixteen_bits_are_read_in_full(tmp_path, n_channels):
    pixels = np.random.default_rng(0).integers(2**16, size=(5, 7, n_channels))
    (tmp_path / "a.png").write_bytes(png_16_bit(pixels))
    assert_array_equal(
        np.atleast_3d(read_image(tmp_path / "a.png")), pixels[..., [0, 0, 0, 1]] if n_channels == 2 else pixels
    )


def test_features_are_position_and_colour_over_the_largest_value():
    features, _ = pixel_features(np.uint8([[[0, 50, 100], [200, 0, 0]]]))
    assert features.tolist() == [[0, 0, 0, 0.25, 0.5], [0, 0.5, 1, 0, 0]]


def test_transparent_pixels_get_minus_one():
    assert_array_equal(segment_image(np.dstack([RGB, 255 * (STRIPES < 2)])), np.where(STRIPES < 2, STRIPES, -1))


def test_a_shape_drawn_in_opacity_alone_is_found():
    assert_array_equal(segment_image(np.dstack([0 * STRIPES, 50 + 100 * STRIPES])), STRIPES)


def test_a_black_image_is_one_segment():
    assert not segment_image(np.zeros((12, 12))).any()


def test_parameters_replace_the_defaults():
    assert_array_equal(segment_image(RGB, min_component_size=200), np.where(STRIPES < 2, STRIPES, -1))


def test_a_photograph_is_turned_upright(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.rot90(RGB)).save(tmp_path / "a.png", exif=exif)
    assert_array_equal(read_image(tmp_path / "a.png"), RGB)


@pytest.mark.parametrize("shape", [(5,), (0, 4), (2, 2, 2, 2)])
def test_an_array_that_is_no_image_is_refused(shape):
    with pytest.raises(ValueError, match="shape"):
        segment_image(np.zeros(shape))


@pytest.mark.parametrize("number", range(1, 11))
def test_the_papers_images_give_the_reference_labels(data_dir, number):
    labels = segment_image(data_dir / "paper" / "images" / f"{number}.png")
    assert_array_equal(labels.ravel(), np.load(data_dir / "expected" / f"image-{number}.npz")["labels"])
