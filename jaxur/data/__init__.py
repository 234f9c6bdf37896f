"""Files and tables in, `Panel` and `Triangle` out."""

from jaxur.data._read_counts import read_counts
from jaxur.data._read_triangle import read_triangle
from jaxur.data.calendar import Calendar
from jaxur.data.panel import Panel, as_panel
from jaxur.data.triangle import Triangle

__all__ = ["Calendar", "Panel", "Triangle", "as_panel", "read_counts", "read_triangle"]
