"""Controls that redraw a figure. They work with ipywidgets 7.7 and 8."""

from rcp_lib.widgets.controls import log_slider, slider
from rcp_lib.widgets.panel import Panel
from rcp_lib.widgets.panel import sentences as sentences
from rcp_lib.widgets.screen import Screen as Screen
from rcp_lib.widgets.screen import hold_limits as hold_limits
from rcp_lib.widgets.screen import png

__all__ = ["Panel", "log_slider", "png", "slider"]
