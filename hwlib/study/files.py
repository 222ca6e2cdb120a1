"""Where the shipped files are, and how results reach the disk."""

import os
from pathlib import Path

# If set, the exact folder that notebooks write to: the runner's staging area, or a test's.
STAGE = "HWLIB_STAGE"


def shipped(relative: str) -> Path:
    """A notebook or published table: inside an installed wheel, or beside hwlib in a checkout."""
    package = Path(__file__).parents[1]
    return (package / "shipped" if (package / "shipped").is_dir() else package.parent) / relative


def write(path: Path, content: bytes) -> None:
    """Replace the file in one step, and leave it untouched if it already holds `content`."""
    if path.is_file() and path.read_bytes() == content:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".hwlib-{os.getpid()}-{path.name}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
