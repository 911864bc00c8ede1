import pytest
from matplotlib import pyplot as plt


@pytest.fixture(autouse=True)
def no_open_figures():
    """Figures that other tests left open would make matplotlib warn, and these count warnings."""
    plt.close("all")
