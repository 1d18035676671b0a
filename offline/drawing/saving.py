"""A picture as a file, which never replaces one that came from elsewhere."""

import io
import warnings
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from coopsense.common.errors import CoopsenseError
from coopsense.common.system.saving import check_writable, replace_file

_SIGNATURE = "coopsense detect"
_SIGNATURE_FIELDS = {"png": "Software", "svg": "Creator", "pdf": "Creator"}


def check_picture_path(path: Path) -> None:
    if path.suffix[1:].lower() not in _SIGNATURE_FIELDS:
        raise CoopsenseError(f"--plot cannot tell the kind of {path}; end it in .png, .svg or .pdf")
    check_writable(path)
    if path.exists() and path.stat().st_size and not _is_ours(path):
        raise CoopsenseError(f"{path} exists and is not a picture by detect; give another name")


def save_picture(figure: Figure, path: Path) -> None:
    replace_file(path, rendered(figure, path.suffix[1:].lower()))


def rendered(figure: Figure, kind: str, dpi: int = 130) -> bytes:
    content = io.BytesIO()
    with rc_context({"svg.hashsalt": "0"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        metadata = {_SIGNATURE_FIELDS[kind]: _SIGNATURE}
        figure.savefig(content, format=kind, dpi=dpi, metadata=metadata)
    return content.getvalue()


def _is_ours(path: Path) -> bool:
    """PNG and SVG name their maker at the start, and PDF near the end."""
    with path.open("rb") as file:
        start = file.read(4096)
        file.seek(max(0, path.stat().st_size - (1 << 16)))
        return _SIGNATURE.encode() in start + file.read()
