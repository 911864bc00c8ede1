"""An upload button that outlives a file which is too large for Jupyter."""

from collections.abc import Callable

import ipywidgets as widgets
from traitlets import List

MOST_MEGABYTES = 10  # Jupyter's server drops a larger message, and its connection with it
# The file's name and type travel in the same message, which may have 10 × 2²⁰ bytes.
MOST_BYTES = MOST_MEGABYTES * 2**20 - 2**12


class _Herald(widgets.Label):
    """Gets the names and sizes of the chosen files. JSON has no room for their content."""

    files: List[dict] = List().tag(sync=True)


class Upload(widgets.Box):
    """Calls `arrived()` when `button` has a file, and `too_large(name, size)` if it may get none.

    The kernel never hears a message that the server drops, and the button would wait for an answer
    for ever. So the browser sends the file's size ahead, and a stuck button is replaced.
    """

    def __init__(self, arrived: Callable[[], None], too_large: Callable[[str, int], None]) -> None:
        super().__init__()
        self._arrived, self._too_large = arrived, too_large
        self._renew()

    def _renew(self) -> None:
        label = f"Upload, up to {MOST_MEGABYTES} MB"
        self.button = widgets.FileUpload(description=label, layout={"width": "auto"})
        self.button.observe(lambda change: self._take(change.owner), "value")
        self.herald = _Herald(layout={"display": "none"})
        self.herald.observe(lambda change: self._announce(change.new), "files")
        described = "metadata" if self.button.has_trait("metadata") else "value"  # ipywidgets 7
        widgets.jsdlink((self.button, described), (self.herald, "files"))
        self.children = [self.button]

    def _take(self, button: widgets.FileUpload) -> None:
        self.button = button  # an earlier one, if this server does let a large file through
        self.children = [button]
        self._arrived()

    def _announce(self, files: list[dict]) -> None:
        if files and files[0]["size"] > MOST_BYTES:
            self._renew()
            self._too_large(files[0]["name"], files[0]["size"])
