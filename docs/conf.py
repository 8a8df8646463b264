"""Settings for Sphinx. `make docs` builds the manual."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

project = "bayesgarch"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = "bayesgarch"
html_show_copyright = False
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
# Docstrings describe related arguments together, which the default would repeat for each.
napoleon_use_param = False

# Where the converter's spacing is not TeX's: around "distributed as", after a function's name,
# around a slash or the bars of an absolute value, and around a minus that follows a bracket.
SPACING = {
    r"<mi>&#x0007E;</mi>": "<mo>&#x223C;</mo>",
    r"<mi>(log|ln|exp)</mi>(?=<mi|<msub)": r'<mo lspace="0.1em" rspace="0.17em">\1</mo>',
    r"<mo[^>]*>(&#x0007C;|&#x0002F;)</mo>": r'<mo lspace="0" rspace="0" stretchy="false">\1</mo>',
    r"(?<=&#x00028;</mo>)<mo>(?=&#x02212;)": '<mo form="prefix">',
}


def mathml(node: nodes.Element, latex: str, display: str) -> str:
    """The equation as MathML. A command that the converter does not know gets a warning."""
    markup = convert(latex.replace("{aligned}", "{split}"), display=display)
    if "\\" in markup or "<mi>&</mi>" in markup:
        logging.getLogger(__name__).warning("cannot draw the equation %s", latex, location=node)
    for pattern, replacement in SPACING.items():
        markup = re.sub(pattern, replacement, markup)
    return markup


def inline_math(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(mathml(node, node.astext(), "inline"))
    raise nodes.SkipNode


def block_math(writer: HTML5Translator, node: nodes.math_block) -> None:
    # As in Sphinx's own renderers, a blank line separates equations, and lines align at "&".
    for latex in filter(str.strip, node.astext().split("\n\n")):
        if "\\\\" in latex and not latex.lstrip().startswith("\\begin"):
            latex = f"\\begin{{split}}{latex}\\end{{split}}"
        writer.body.append(f'<div class="equation">{mathml(node, latex, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Write equations as MathML, which browsers draw with no script and no network."""
    app.add_html_math_renderer("mathml", (inline_math, None), (block_math, None))
