"""Sections, tables and figures as terminal text, HTML, CSV, Markdown, LaTeX, SVG and PDF. It knows of no study."""

import logging

# matplotlib gets by without a writable home, but says so at length as it is imported, so this must come first.
_CACHE_TALK = ("font cache", "temporary cache directory", "mkdir -p failed", "not a writable directory", "font_manager")
for _name in ("matplotlib", "matplotlib.font_manager"):
    logging.getLogger(_name).addFilter(lambda record: not any(words in str(record.msg) for words in _CACHE_TALK))
