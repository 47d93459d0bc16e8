"""Axes, colours, names as plain text, and figures as files."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.counts import is_whole, whole_number
from survopt.base.errors import ParameterError
from survopt.base.extras import require
from survopt.base.text import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under colour blindness, without the faint yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#9aa0a6"
SIZE = (7.0, 4.2)
LONGEST_NAME = 28

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For any text that holds a name, so that `$x^$` is not typeset."""


def axes(ax: "Axes | None") -> "Axes":
    """The given Axes, or those of a new pyplot figure."""
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(figsize=SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def count_to_show(count: int, argument: str) -> int:
    """How many items to draw or label. A negative count means none."""
    return 0 if is_whole(count) and count < 0 else whole_number(count, argument, least=0)


def expect(given: object, kinds: Any, example: str) -> None:
    if not isinstance(given, kinds):
        raise ParameterError(f"This plot takes {example}, not {type(given).__name__}.")


def short(name: object) -> str:
    """A name of bounded length. It keeps both ends, since that is where names differ."""
    text, half = plain(name), LONGEST_NAME // 2
    return text if len(text) <= LONGEST_NAME else f"{text[: half - 1]}…{text[-half:]}"


def alpha_axis(ax: "Axes", alphas: Floats) -> None:
    """Alpha falling from left to right: on a log scale, with a linear stretch to any 0."""
    ticker = require("matplotlib.ticker", "plot")
    positive = alphas[alphas > 0]
    if len(positive) == len(alphas):
        ax.set_xscale("log")
        if positive.max() < 300 * positive.min():
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    elif len(positive):
        last_decade = 10 ** np.floor(np.log10(max(positive.min(), positive.max() / 1e3)))
        ax.set_xscale("symlog", linthresh=last_decade, linscale=0.5)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_inverted(True)
    ax.set_xlabel("alpha")


def ratio_axis(ax: "Axes", values: Floats, along: Literal["x", "y"] = "x") -> None:
    """A log scale with round ratios as its ticks."""
    ticker = require("matplotlib.ticker", "plot")
    axis, set_scale = (ax.xaxis, ax.set_xscale) if along == "x" else (ax.yaxis, ax.set_yscale)
    set_scale("log")
    spread = np.nanmax(values) / np.nanmin(values)
    if spread < 4:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5]))
    elif spread < 300:
        subs = (1, 1.5, 2, 3, 5, 7) if spread < 12 else (1, 2, 5)
        axis.set_major_locator(ticker.LogLocator(subs=subs))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def time_label(unit: str | None) -> str:
    return f"time ({short(unit)})" if unit else "time"


def legend(ax: "Axes", *entries: Any, **settings: Any) -> None:
    """A small legend whose texts are not typeset."""
    for text in ax.legend(*entries, fontsize="small", frameon=False, **settings).get_texts():
        text.set(**LITERAL)


def render(
    draw: Callable[["Axes"], object], kind: str, height: float = SIZE[1], width: float = SIZE[0]
) -> bytes:
    """A plot as the bytes of a file such as "svg" or "png". It needs no display."""
    return render_panels([draw], kind, height, width)


def render_panels(
    panels: Sequence[Callable[["Axes"], object]],
    kind: str,
    height: float = SIZE[1],
    width: float = SIZE[0],
) -> bytes:
    """The same for several plots, up to three abreast."""
    across = min(len(panels), 2 if len(panels) == 4 else 3)
    down, shrink = -(-len(panels) // across), 1 if len(panels) == 1 else 0.7
    size = (width * across * shrink, height * down * shrink)
    figure = require("matplotlib.figure", "plot").Figure(size, layout="constrained")
    for place, draw in enumerate(panels, 1):
        draw(figure.add_subplot(down, across, place))
    # An SVG keeps its text as text, so the viewer's fonts supply what matplotlib's lack.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "survopt"}
    with require("matplotlib", "plot").rc_context(settings), warnings.catch_warnings():
        if kind == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(file := io.BytesIO(), format=kind, dpi=150)
    return file.getvalue()
