"""Image segmentation as in Fig. 9 of the paper: each pixel is a point of position and colour."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .estimator import SDC
from .image_defaults import IMAGE_DEFAULTS
from .pixels import image_pixels, read_image


def segment_image(image: Any, **parameters: Any) -> NDArray[np.int32]:
    """Cluster the pixels of an image, and return their labels in an array of shape (height, width).

    A pixel's features are row / height, column / width, and each channel divided by the image's largest channel value.
    A grey image has one channel, however it is stored. Fully transparent and non-finite pixels get -1, like noise;
    if the opacity of the others varies, it is one more feature.

    Parameters
    ----------
    image
        A path, a Pillow image, or an array of shape (height, width) or (height, width, channels). Two channels are
        grey and alpha, four are RGBA.
    **parameters
        Passed to `SDC`. The defaults are the paper's for images: ``n_neighbors=9, density_neighbors=7,
        min_component_size=13, eps=0.18, noise_threshold=0``.

    Examples
    --------
    >>> flag = np.zeros((20, 30, 3), np.uint8)
    >>> flag[:, 10:] = 255, 0, 0
    >>> segment_image(flag)[0, [0, -1]]
    array([1, 0], dtype=int32)
    """
    model = SDC(**{**IMAGE_DEFAULTS, **parameters})
    model._warns_if_unsuited = False  # pixels lie on a lattice, however many their features
    features, visible = pixel_features(_as_pixels(image))
    labels = np.full(visible.shape, -1, np.int32)
    if len(features):
        labels[visible] = model.set_params(output_type="numpy").fit_predict(features)
    return labels


def _as_pixels(image: Any) -> NDArray[Any]:
    if isinstance(image, str | os.PathLike):
        image = read_image(image)
    elif hasattr(image, "getbands"):
        image = image_pixels(image)
    pixels = np.asarray(image)
    if pixels.dtype.kind not in "biuf":
        raise TypeError(f"image must be a path, a Pillow image or an array of numbers, not of {pixels.dtype}")
    if pixels.ndim not in (2, 3) or pixels.size == 0:
        raise ValueError(f"image must have shape (height, width) or (height, width, channels), not {pixels.shape}")
    return np.atleast_3d(pixels)


def pixel_features(pixels: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """A row of features for each visible pixel, and which pixels those are."""
    height, width, n_channels = pixels.shape
    has_alpha = n_channels in (2, 4)
    visible = np.all(np.isfinite(pixels), axis=2)
    if has_alpha:
        visible &= pixels[..., -1] > 0
    rows, columns = np.nonzero(visible)
    values = pixels[visible].astype(np.float64)
    colors, alpha = (values[:, :-1], values[:, -1:]) if has_alpha else (values, values[:, :0])
    if (colors == colors[:, :1]).all():
        colors = colors[:, :1]
    features = [rows / height, columns / width, colors / (np.abs(colors).max(initial=0) or 1)]
    if (alpha != alpha[:1]).any():
        features.append(alpha / alpha.max())
    return np.column_stack(features), visible
