"""Check that the sizes in a FITS file's headers fit the file, before a library allocates memory on their word."""

import math
import os
import re
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError

BLOCK = 2880
CARD = 80
_MOST_AXES_OR_COLUMNS = 999  # by the standard
_MOST_BLOCKS = 6000  # of headers in all, which is 16 MiB
_MOST_COMPRESSED_PIXELS = 1 << 28
_SIZE_KEY = re.compile(rb"BITPIX|Z?NAXIS\d*|TFIELDS|PCOUNT|GCOUNT|TFORM\d+|TBCOL\d+")


def require_sound_sizes(path: Path, file: BinaryIO) -> None:
    """Refuse a FITS file whose headers promise more than it holds. `file` must be seekable."""
    length = file.seek(0, os.SEEK_END)
    file.seek(0)
    sizes: dict[str, int] = {}
    for _ in range(_MOST_BLOCKS):
        block = file.read(BLOCK)
        if not sizes and not block.startswith((b"SIMPLE", b"XTENSION")):
            return  # the end, or padding after it
        if len(block) < BLOCK:
            raise _damaged(path)
        if _read_cards(path, block, sizes):
            data_bytes = _data_bytes(path, sizes, length)
            if file.tell() + data_bytes > length:
                raise _damaged(path)
            file.seek(data_bytes + -data_bytes % BLOCK, os.SEEK_CUR)
            sizes = {}
    raise InputError(f"{path} has over 16 MiB of headers, the limit; save the one table that you mean")


def _read_cards(path: Path, block: bytes, sizes: dict[str, int]) -> bool:
    """Add the block's sizes to `sizes`. Returns whether the header ends in this block."""
    for first in range(0, BLOCK, CARD):
        key, _, value = block[first : first + CARD].upper().partition(b"=")
        key = key.strip()
        if key == b"END":
            return True
        if _SIZE_KEY.fullmatch(key):
            is_format = key.startswith(b"TFORM")  # whose size is the repeat count in '1024E', or the width in 'A20'
            found = re.match(rb"\s*'\D*(\d*)" if is_format else rb"\s*([-+]?\d+)\s*(/|$)", value)
            if not found or key.decode() in sizes:
                raise _damaged(path)
            sizes[key.decode()] = int(found[1] or 1)
    return False


def _data_bytes(path: Path, sizes: dict[str, int], length: int) -> int:
    compressed = [value for key, value in sizes.items() if re.fullmatch(r"ZNAXIS\d+", key)]
    is_sound = (
        all(0 <= sizes.get(key, 0) <= _MOST_AXES_OR_COLUMNS for key in ("NAXIS", "ZNAXIS", "TFIELDS"))
        and all(0 <= value <= 8 * length for key, value in sizes.items() if not key.startswith(("Z", "BITPIX")))
        and 0 <= math.prod(compressed) <= _MOST_COMPRESSED_PIXELS
        and sizes.get("BITPIX") in (8, 16, 32, 64, -32, -64)
    )
    if not is_sound:
        raise _damaged(path)
    axes = [sizes.get(f"NAXIS{number}", 0) for number in range(1, sizes.get("NAXIS", 0) + 1)]
    values = math.prod(axes) + sizes.get("PCOUNT", 0) if axes else 0
    return abs(sizes["BITPIX"]) // 8 * sizes.get("GCOUNT", 1) * values


def _damaged(path: Path) -> InputError:
    return InputError(
        f"{path} is truncated or corrupt: it holds no table of the size that it states; download it again"
    )
