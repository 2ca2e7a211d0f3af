"""Logs stored as text: delimited or JSON, in any encoding."""

import re

from chipdask.read.files import File
from chipdask.read.options import Options
from chipdask.read.table import Table
from chipdask.read.text.delimited import DelimitedTable
from chipdask.read.text.encoding import open_head


def open_text(file: File, head: bytes, options: Options) -> Table:
    """Open a file that is in no binary format, given its first bytes."""
    text = open_head(file, head, options.encoding)
    looks_like_json = rb'\s*(\{\s*["}]|\[\s*([{\[]|\]\s*$)|\[\s*("[^"\n]*"|-?[\d.]+)\s*,.*\]\s*\n)'
    if options.delimiter is None and re.match(looks_like_json, text.head[text.start :]):
        from chipdask.read.text.json_table import open_json

        return open_json(text, options)
    return DelimitedTable(text, options)
