"""A self-contained HTML page: its frame, its style, and the parts that reports share. Text is always escaped."""

import base64
import io
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from mottle._version import __version__
from mottle.results.outputs import writing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGES = (".html", ".htm")
# A figure is drawn finer than it is shown, so that it stays sharp on a fine screen.
_DOTS_AN_INCH = 150
_PIXELS_AN_INCH = 100


def page(title: str, parts: Iterable[str]) -> str:
    """Make a whole page from parts that are HTML. It runs no script and loads nothing."""
    style = files(__package__).joinpath("page.css").read_text("utf-8")
    body = "\n".join(parts)
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{escape(title)}</title>
<style>
{style}</style>
<main>
<h1>{escape(title)}</h1>
{body}
<footer>Made by mottle {escape(__version__)}.</footer>
</main>
</html>
"""


def as_png(figure: "Figure") -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DOTS_AN_INCH)
    return image.getvalue()


def picture(figure: "Figure | bytes", description: str, caption: str = "") -> str:
    """Embed a figure, or what `as_png` made of one. `description` is for those who cannot see it."""
    png = figure if isinstance(figure, bytes) else as_png(figure)
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    width = int.from_bytes(png[16:20]) * _PIXELS_AN_INCH // _DOTS_AN_INCH  # a PNG's header gives its width there
    below = f"<figcaption>{escape(caption)}</figcaption>" if caption else ""
    return f'<figure><img alt="{escape(description)}" width="{width}" src="{source}">{below}</figure>'


def badge(look: str, word: str) -> str:
    """Show a word in the colour of a verdict. `look` is holds, partly, fails or unclear."""
    return f'<span class="verdict {look}">{escape(word)}</span>'


def command(line: str) -> str:
    """Show a shell command."""
    return f'<pre class="command"><code>{escape(line)}</code></pre>'


def write_page(path: Path, text: str) -> None:
    """Write a page. Check its path with `output_path(path, PAGES)` before the work that fills it."""
    with writing(path):
        path.write_text(text, "utf-8")
