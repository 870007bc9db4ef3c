import skcumtest

project = "skcumtest"
release = skcumtest.__version__
copyright = "the skcumtest developers"

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates", "results/*.md"]
templates_path = ["_templates"]
default_role = "literal"
html_theme = "furo"

autodoc_typehints = "none"
myst_heading_anchors = 3
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "write_computation_times": False,
}
