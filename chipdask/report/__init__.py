"""The report on a fit: one HTML page, and a short display for notebooks.

Each figure is described once, as data (`chart.py`). `svg.py` lays it out for the page, which costs
milliseconds and keeps text as text; `axes.py` draws it with Matplotlib for `chipdask.plots`.
"""

from chipdask.report.page import notebook_html, render, render_day

__all__ = ["notebook_html", "render", "render_day"]
