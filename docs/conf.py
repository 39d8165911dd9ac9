"""Sphinx's settings for the manual, which `make docs` builds. Nothing here uses the network or runs a notebook."""

import sys
from pathlib import Path

from indus_prob.version import VERSION

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "indus-prob"
release = VERSION
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "generated"]
exclude_patterns = ["_site", "examples", "**/.ipynb_checkpoints"]

myst_heading_anchors = 4  # so that a link to a heading is the same here as in the repository
nb_execution_mode = "off"
smartquotes_action = "D"  # dashes only, since three dots are a mark of damage

default_role = "literal"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say it in words, where NumPy's aliases would expand to several lines
napoleon_use_ivar = True
napoleon_use_rtype = False
napoleon_custom_sections = [("Options", "params_style")]
python_use_unqualified_type_names = True

html_theme = "furo"
html_title = f"indus-prob {VERSION}"
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_sourcelink_suffix = ""  # so that the source of the notebook can be saved as one
