"""How Sphinx builds the manual. scripts/build_docs.sh runs it."""

import sys
from pathlib import Path

import gridscan

sys.path.insert(0, str(Path(__file__).parent / "tools"))

project = "gridscan"
release = gridscan.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_copybutton",
    "mathml",
    "tables",
]

# Only Markdown that a repository's viewer shows too: $...$, blocks fenced as math, and <img>.
myst_enable_extensions = ["dollarmath", "html_image"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
smartquotes = False  # or an option's two hyphens would become a dash

nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600  # seconds for a cell, which may have kernels to compile
nb_merge_streams = True
nb_output_stderr = "remove"  # the notice that kernels are being compiled

default_role = "literal"
autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False  # the template for a class gives them in full
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
copybutton_exclude = ".gp, .go"  # prompts and output

html_theme = "pydata_sphinx_theme"
html_title = f"gridscan {release}"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_sidebars = {page: [] for page in ("install", "tutorial", "benchmarks", "contributing")}
html_theme_options = {"header_links_before_dropdown": 7, "navbar_align": "left"}
