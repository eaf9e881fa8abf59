import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.util.docutils import SphinxDirective

import vtd_ivp

project = "vtd_ivp"
release = vtd_ivp.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.doctest",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
]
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

# A plot that is written as a doctest is also tested as one.
plot_pre_code = doctest_global_setup + "import matplotlib.pyplot as plt"
plot_include_source = plot_apply_rcparams = True
plot_html_show_source_link = plot_html_show_formats = False
plot_formats = [("png", 100)]
plot_rcparams = {"figure.figsize": (7, 3.2), "figure.constrained_layout.use": True, "font.size": 9}

DOCS = Path(__file__).parent


class Example(SphinxDirective):
    """Shows the figure of a script in examples/, if it has one, and its source folded away."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        [name] = self.arguments
        path, parts = f"examples/{name}.py", []
        if (DOCS / "_figures" / f"{name}.png").exists():
            parts.append(nodes.image(uri=f"_figures/{name}.png", alt=f"The figure of {path}"))
        return [
            *parts,
            nodes.raw(text=f"<details><summary>{path}</summary>", format="html"),
            *self.parse_text_to_nodes(f".. literalinclude:: ../{path}"),
            nodes.raw(text="</details>", format="html"),
        ]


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
    app.add_directive("example", Example)
    app.connect("builder-inited", draw_figures)
