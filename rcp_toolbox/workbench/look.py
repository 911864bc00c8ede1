"""The style sheet, and the small pieces from which the steps are laid out."""

import html

import ipywidgets as widgets
from matplotlib.figure import Figure

from rcp_lib.widgets import Screen

# Tints are translucent, so that they suit a dark theme too.
STYLE = """<style>
.rcp-bench { max-width: 1000px; }
.rcp-bench .widget-box { overflow: visible; }
.rcp-bench h4 { margin: 1em 0 0.2em; font-size: 1.15em; border-bottom: 1px solid #8886; }
.rcp-bench pre { margin: 0; line-height: 1.4; white-space: pre; overflow-x: auto; }
.rcp-bench .widget-html-content { min-width: 0; }
.rcp-bench .widget-dropdown { max-width: calc(100% - 16px); }
.rcp-bench summary { cursor: pointer; }
.rcp-bench .widget-html { min-width: 0; }
.rcp-bench .widget-htmlmath { overflow-x: auto; }
.rcp-line { margin: 3px 0; padding: 4px 10px; line-height: 1.5; border-left: 5px solid; }
.rcp-note { border-color: #56B4E9; background: #56B4E918; }
.rcp-warning { border-color: #E69F00; background: #E69F0030; }
.rcp-problem { border-color: #D32F2F; background: #D32F2F22; }
.rcp-called { outline: 2px solid #E69F00; outline-offset: 2px; }
.rcp-bench .rcp-shade { position: absolute; inset: 0; margin: 0; }
.rcp-shade span { position: absolute; top: 0; bottom: 0; background: #7775; }
.rcp-bench .rcp-range .slider-container { margin: 0; }
.rcp-code pre { padding: 8px; background: #8882; user-select: all; }
</style>"""


def step(title: str, *children: widgets.Widget) -> widgets.VBox:
    """Return widgets one below another, under a title."""
    return widgets.VBox([widgets.HTML(f"<h4>{title}</h4>"), *children])


def row(*children: widgets.Widget) -> widgets.HBox:
    """Return widgets side by side, wrapped where they do not fit."""
    return widgets.HBox(children, layout={"flex_flow": "row wrap", "align_items": "center"})


def labelled(label: str, width: str = "auto") -> dict:
    """Return the arguments of a control whose label is never cut short."""
    style = {"description_width": "initial"}
    return {"description": label, "style": style, "layout": {"width": width, "margin": "4px 8px"}}


def show(widget: widgets.Widget, shown: object) -> None:
    """Show a widget if `shown` is true, and else hide it."""
    widget.layout.display = None if shown else "none"


def verbatim(text: str) -> str:
    """Return text as HTML that MathJax leaves alone, as any text from a file must be."""
    return f"<pre>{html.escape(text)}</pre>"


class Picture(widgets.Image):
    """An image of a figure, hidden while it is empty."""

    def __init__(self) -> None:
        super().__init__(format="png", layout={"width": "100%", "margin": "0"})
        self.clear()

    def clear(self) -> None:
        """Remove the picture, and forget its curves."""
        self.value, self._screen = b"", Screen()
        show(self, False)

    def draw(self, figure: Figure) -> None:
        """Show a figure. Until `clear`, the last picture's curves stay faintly."""
        for axes in figure.axes:  # nothing here is called dt
            axes.xaxis.label.set_text(axes.get_xlabel().replace("unit of dt", "unknown unit"))
        self.value = self._screen.show(figure)
        show(self, True)
