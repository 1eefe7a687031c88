"""Typeset formulas as MathML when the site is built, so that its pages need no network."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

_LOGGER = logging.getLogger(__name__)


def _typeset(node: nodes.Element, *, display: str) -> str:
    mathml = convert(node.astext(), display=display)
    if "\\" in mathml:  # a command that the converter does not know is left as it was written
        _LOGGER.warning("cannot typeset %s", node.astext(), location=node)
    return mathml


def _inline(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(_typeset(node, display="inline"))
    raise nodes.SkipNode


def _block(translator: HTML5Translator, node: nodes.math_block) -> None:
    translator.body.append(f'<div class="formula">{_typeset(node, display="block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    return {"parallel_read_safe": True}
