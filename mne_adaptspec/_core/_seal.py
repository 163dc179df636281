"""A checksum of a whole file, kept after its last byte.

HDF5 ignores what follows its own end, and checks little of its own structure.
"""

import os
import zlib
from pathlib import Path
from typing import BinaryIO

_MARK = b"mne-adaptspec CRC-32 "
_SIZE = len(_MARK) + 8  # with the checksum, in hexadecimal digits
_PIECE = 2**22  # bytes read at a time


def seal(path: Path) -> None:
    """Append the checksum."""
    with open(path, "rb+") as stream:
        stream.write(_ending(stream, path.stat().st_size))


def is_sealed(path: Path) -> bool:
    """Tell whether a file has a checksum, and raise if that does not hold."""
    with open(path, "rb") as stream:
        size = stream.seek(max(0, stream.seek(0, os.SEEK_END) - _SIZE))
        if not (ending := stream.read()).startswith(_MARK):
            return False
        stream.seek(0)
        if ending != _ending(stream, size):
            raise OSError("its checksum is wrong")
    return True


def _ending(stream: BinaryIO, size: int) -> bytes:
    checksum = 0
    for start in range(0, size, _PIECE):
        checksum = zlib.crc32(stream.read(min(_PIECE, size - start)), checksum)
    return _MARK + b"%08x" % checksum
