import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import vtd_ivp

project = "vtd_ivp"
release = vtd_ivp.__version__
extensions = ["sphinx.ext.autodoc", "sphinx.ext.doctest", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "literal"
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_theme_options = {"page_width": "1100px", "code_font_size": "0.75em"}
html_show_copyright = False

doctest_global_setup = """
import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from vtd_ivp import *
"""

DOCS = Path(__file__).parent


def draw_figures(app: Any) -> None:
    """Run each example that draws a figure, unless that is newer than the script."""
    (DOCS / "_figures").mkdir(exist_ok=True)
    for script in (DOCS.parent / "examples").glob("[a-z]*.py"):
        figure = DOCS / "_figures" / f"{script.stem}.png"
        current = figure.exists() and figure.stat().st_mtime > script.stat().st_mtime
        if "_figure" in script.read_text() and not current:
            environment = {**os.environ, "MPLBACKEND": "Agg"}
            subprocess.run([sys.executable, script, figure], check=True, env=environment)


def setup(app: Any) -> None:
    app.connect("builder-inited", draw_figures)
