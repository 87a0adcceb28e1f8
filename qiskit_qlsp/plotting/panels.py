"""What the coloured panels of a solution share."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from qiskit_qlsp.solving.solution import Solution
from qiskit_qlsp.validation import Array

SCIENTIFIC = (-2, 4)
"""Outside these powers of ten, plain labels would run into each other."""
# A domain is drawn in its true shape, up to this ratio of its sides.
_MOST_STRETCH = 5


def source_of(result: Solution) -> str:
    """Return the backend, without its details."""
    return re.split(r"[,;(]", result.backend)[0].strip()


def difference_colours(difference: Array) -> Mapping[str, object]:
    """Return colours that are white at zero."""
    reach = abs(difference).max() or 1.0
    return {"cmap": "RdBu_r", "clim": (-reach, reach)}


def colour_panel(
    figure: Figure, axes: Axes, image: ScalarMappable, title: str, colours: Mapping[str, object]
) -> None:
    """Give an image its colours, its labels, its true shape and a colour bar."""
    is_cloud = axes.name == "3d"
    image.set(**colours)
    axes.set(title=title, xlabel="x", ylabel="y")
    axes.ticklabel_format(scilimits=SCIENTIFIC)
    if not is_cloud:
        shape = np.ptp(axes.get_ylim()) / np.ptp(axes.get_xlim())
        axes.set_box_aspect(np.clip(shape, 1 / _MOST_STRETCH, _MOST_STRETCH))
    figure.colorbar(image, ax=axes, pad=0.12 if is_cloud else 0.03)
