"""Typesets equations as MathML while the site is built, so that a reader needs no network."""

import html
import re
from importlib.metadata import distribution

from math_core import LatexError, LatexToMathML
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.files import File

FONT = "STIXTwoMath-Regular.ttf"
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
CODE = re.compile(r"<code.*?</code>", re.DOTALL)
CONVERTER = LatexToMathML(fancy_error=False, allow_unreliable_rendering=True)
log = get_plugin_logger("equations")


def on_files(files, config):
    font = distribution("ziamath").locate_file(f"ziamath/fonts/{FONT}")
    files.append(File.generated(config, f"theme/{FONT}", abs_src_path=str(font)))


def on_page_content(content, page, **_):
    def typeset(found):
        latex, is_display = html.unescape(found[2]), found[1] == "div"
        try:
            mathml = CONVERTER.convert_with_local_state(latex, displaystyle=is_display)
        except LatexError as error:
            log.warning(f"{page.file.src_uri}: {error}, in {latex}")
            return found[0]
        return f'<div class="equation">{mathml}</div>' if is_display else mathml

    content = EQUATION.sub(typeset, content)
    is_written = bool(page.file.abs_src_path)  # In a docstring, a dollar sign is money.
    if is_written and (stray := re.search(r"\$.{0,60}", CODE.sub("", content))):
        log.warning(f"{page.file.src_uri}: an equation was not recognised, at {stray[0]}")
    return content
