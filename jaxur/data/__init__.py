"""Files and tables in, `Panel` and `Triangle` out."""

from jaxur.data.calendar import Calendar
from jaxur.data.neighbours import Neighbours
from jaxur.data.panel import Panel, as_panel
from jaxur.data.reading.counts import read_counts
from jaxur.data.reading.neighbours import read_neighbours
from jaxur.data.reading.triangles import read_triangle
from jaxur.data.triangle import Triangle

__all__ = ["Calendar", "Neighbours", "Panel", "Triangle", "as_panel", "read_counts", "read_neighbours", "read_triangle"]
