"""The look that all figures share, and how one reaches the page."""

import base64
import io
import textwrap
from typing import Any

import matplotlib.pyplot as plt
import seaborn as sns
from IPython.display import display
from markupsafe import Markup
from matplotlib.figure import Figure
from PIL import Image

from trialgaps.show.text import publish

# From Okabe and Ito's palette for colour-blind readers. Marker shapes differ too, for print.
OBSERVED, IMPUTED, SOUND, PAPER, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#6B6B6B"
PALETTE = [OBSERVED, IMPUTED, SOUND, "#CC79A7", PAPER, "#56B4E9", "#000000"]
WIDTH = 6.6  # inches: small enough that the text can be read on a phone


def panels(rows: int = 1, columns: int = 1, height: float = 3.2, **options: Any) -> tuple[Figure, Any]:
    """A figure in the house style, and a flat array of its axes."""
    style = {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}
    sns.set_theme("paper", "ticks", PALETTE, font="DejaVu Sans", font_scale=1.1, rc=style)
    figure, axes = plt.subplots(
        rows, columns, figsize=(WIDTH, height), layout="constrained", squeeze=False, **options
    )
    return figure, axes.ravel()


def literal(label: object, width: int = 40) -> str:
    """A user's label, wrapped, in a form that matplotlib will not read as maths."""
    return textwrap.fill(str(label), width, max_lines=3, placeholder="…").replace("$", r"\$")


def legend(figure: Figure, columns: int = 3) -> None:
    """One legend above all the panels, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=columns)


def show_figure(figure: Figure, caption: str, alt: str) -> None:
    """Display a figure with its caption, and close it."""
    drawn, small = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="png", dpi=200, pil_kwargs={"compress_level": 0})
    plt.close(figure)
    image = Image.open(drawn).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(small, "png")
    size = {"width": image.width // 2, "height": image.height // 2}
    display(
        {"image/png": base64.b64encode(small.getvalue()).decode(), "text/plain": alt},
        metadata={"image/png": size | {"alt": alt}, "caption": caption},
        raw=True,
    )
    publish(Markup("<p><em>{}</em></p>").format(caption), caption, notebook_only=True)
