"""Self-contained HTML pages about reconstructions."""

from qmri._report.comparison import render_comparison
from qmri._report.single import render_report

__all__ = ["render_comparison", "render_report"]
