"""Read a text file, whichever program saved it."""

from pathlib import Path


def read_lines(path: Path) -> list[str]:
    """Give the lines of a file in UTF-8, UTF-16 or a Western code page."""
    content = path.read_bytes()
    is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    try:
        text = content.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("latin-1")  # as MNE reads the names in a recording
    return text.rstrip("\x1a").splitlines()
