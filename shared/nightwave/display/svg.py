"""Charts that fill any width while their text keeps its size.

Across, everything is a share of the width; down, pixels. Row labels hang outside to the left, in
a gutter that the page's stylesheet (or `fixed_width`) provides. Colours are given for light
paper, with classes by which a page can replace them.
"""

from collections.abc import Iterable

from markupsafe import Markup

GUTTER_PX = 72
_MARGIN_PX = 16
_INK = "#5b6778"
_GRID = "#dfe4ec"


def tag(name: str, *children: str, **attributes: object) -> Markup:
    """Whatever is not Markup is escaped. `class_` stands for class, and `a_b` for a-b."""
    pairs = Markup().join(
        Markup(' {}="{}"').format(
            key.rstrip("_").replace("_", "-"), f"{value:.5g}" if isinstance(value, float) else value
        )
        for key, value in attributes.items()
        if value is not None
    )
    return Markup("<{0}{1}>{2}</{0}>").format(name, pairs, Markup().join(children))


def across(share: float) -> str:
    return f"{100 * share:.3f}%"


def chart(
    description: str, height_px: float, parts: Iterable[str], class_: str = "chart"
) -> Markup:
    return tag(
        "svg",
        *parts,
        class_=class_,
        role="img",
        aria_label=description,
        width="100%",
        height=height_px,
        overflow="visible",
        font_size=12,
    )


def stretched(units: float, height_px: float, parts: Iterable[str], **attributes: object) -> Markup:
    """Shapes whose x runs from 0 to `units`, stretched over the width."""
    box = f"0 0 {units:g} {height_px:g}"
    return tag(
        "svg", *parts, viewBox=box, height=height_px, preserveAspectRatio="none", **attributes
    )


def label(
    text: str, x: str | float, y_px: float, anchor: str = "middle", class_: str = ""
) -> Markup:
    return tag(
        "text", text, x=x, y=y_px, text_anchor=anchor, fill=_INK, class_=f"label {class_}".strip()
    )


def row_label(text: str, middle_px: float) -> Markup:
    return label(text, -8, middle_px + 4, "end")


def grid_line(x1: str, y1_px: float, x2: str, y2_px: float) -> Markup:
    return tag("line", x1=x1, y1=y1_px, x2=x2, y2=y2_px, stroke=_GRID, class_="grid")


def fixed_width(drawing: Markup, width_px: int, height_px: float, font: str) -> str:
    """A chart as a file of its own."""
    plot = tag(
        "svg", drawing, x=GUTTER_PX, width=width_px - GUTTER_PX - _MARGIN_PX, overflow="visible"
    )
    namespace = "http://www.w3.org/2000/svg"
    return str(
        tag("svg", plot, xmlns=namespace, width=width_px, height=height_px, font_family=font)
    )
