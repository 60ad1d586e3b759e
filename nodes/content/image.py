"""Still images and animations, decoded by Pillow."""

import warnings
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path
from typing import BinaryIO

from PIL import Image, UnidentifiedImageError
from PIL.JpegImagePlugin import JpegImageFile

from nodes.content.fit import Size, fit_image
from nodes.content.picture import Fit, Picture
from pipeline.errors import InputError

MAX_PIXELS = 100_000_000  # Pillow holds 4 bytes a pixel
MAX_JPEG_PIXELS = 500_000_000  # decoded at down to 1/8 of the width and height

# Left out: EPS, for which Pillow runs Ghostscript, and formats it can name but not decode.
_FORMATS = "PNG GIF WEBP AVIF BMP TIFF ICO JPEG2000 PPM PSD QOI PCX DDS SGI XBM XPM"
_JPEG_MAGIC = b"\xff\xd8\xff"
_DRAFT_MARGIN = 8  # JPEG pixels kept for each LED, along each axis

# The further frames of other formats are pages or layers. Browsers replace a delay of 10 ms or
# less, which for GIF, counting in hundredths, is anything under 20 ms.
_ANIMATED = ("GIF", "PNG", "WEBP", "AVIF")
_IGNORED_DELAY_MS = 10
_DEFAULT_DELAY_MS = 100


def open_image(file: BinaryIO, path: Path) -> Image.Image | None:
    """Read the header alone. None means that this is no image, and may be a video."""
    suffix = path.suffix.lower()
    if suffix in (".mjpeg", ".mjpg"):  # A video that starts just as a JPEG does.
        return None
    is_jpeg = file.read(len(_JPEG_MAGIC)) == _JPEG_MAGIC
    file.seek(0)
    with _decoding(path):
        if is_jpeg:  # Image.open would refuse a large photo that is cheap in draft mode.
            return JpegImageFile(file)
        Image.init()
        formats = [name for name in _FORMATS.split() if name in Image.OPEN]
        try:
            # TGA has no signature, so it is tried only by name.
            return Image.open(file, formats=[*formats, "TGA"] if suffix == ".tga" else formats)
        except UnidentifiedImageError:
            return None


def read_image(
    image: Image.Image, path: Path, size: Size, fit: Fit
) -> Generator[Picture, None, None]:
    """The pictures of an image from `open_image`, which is closed afterwards."""
    with closing(image):
        with _decoding(path):
            _check_size(image, path)
            animated = image.format in _ANIMATED and getattr(image, "is_animated", False)
        if animated:
            yield from _animation(image, path, size, fit)
            return
        with _decoding(path):
            image.draft(None, (max(size) * _DRAFT_MARGIN,) * 2)
            pixels = fit_image(image, size, fit)
    yield Picture(pixels)


def _animation(image: Image.Image, path: Path, size: Size, fit: Fit) -> Iterator[Picture]:
    time_ms = 0.0
    # An APNG may start with a stand-in for viewers that cannot animate.
    for index in count(1 if image.info.get("default_image") else 0):
        with _decoding(path):
            try:
                image.seek(index)
            except EOFError:
                return
            _check_size(image, path)  # A GIF's frame can enlarge its canvas.
            pixels = fit_image(image, size, fit)
        delay_ms = image.info.get("duration") or 0  # WebP tells it only once loaded.
        if delay_ms <= _IGNORED_DELAY_MS:
            delay_ms = _DEFAULT_DELAY_MS
        yield Picture(pixels, time_ms / 1000, delay_ms / 1000)
        time_ms += delay_ms


def _check_size(image: Image.Image, path: Path) -> None:
    # A progressive JPEG is held at full size even in draft mode.
    drafts = image.format == "JPEG" and not image.info.get("progressive")
    limit = MAX_JPEG_PIXELS if drafts else MAX_PIXELS
    if image.width * image.height > limit:
        raise _too_large(path, limit)


def _too_large(path: Path, limit: int) -> InputError:
    return InputError(
        f"{path}: the image is too large, over {limit // 1_000_000} megapixels. Scale it down."
    )


@contextmanager
def _decoding(path: Path) -> Iterator[None]:
    """Keep Pillow quiet, and turn its failures into one line."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"PIL\.")
            yield
    except InputError:
        raise
    except Image.DecompressionBombError as error:
        raise _too_large(path, MAX_PIXELS) from error
    except Exception as error:  # Pillow's parsers raise nearly every built-in type on bad data.
        raise InputError(
            f"{path}: the image is damaged or cut off. Copy or export it again."
        ) from error
