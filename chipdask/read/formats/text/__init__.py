"""Logs stored as text: delimited or JSON, in any encoding."""

import re
from dataclasses import replace

from chipdask.read.formats.text.delimited import DelimitedTable
from chipdask.read.formats.text.encoding import open_head
from chipdask.read.options import Options
from chipdask.read.sources.files import File
from chipdask.read.table import Table

# After any comments: an object, an array of records, or a line that is an array of values.
_JSON_START = re.compile(
    rb"(?:\s*+(?://|#|```)[^\r\n]*+)*+\s*+"
    rb'(?=\{\s*["}]|\[\s*(?:[{\[]|\]\s*$)|\[ *(?:"[^"\n]*"|-?[\d.]+) *,.*\]\s*(?:\n|$))'
)


def open_text(file: File, head: bytes, options: Options) -> Table:
    """Open a file that is in no binary format, given its first bytes."""
    text = open_head(file, head, options.encoding)
    found = _JSON_START.match(text.head, text.start) if options.delimiter is None else None
    if found:
        from chipdask.read.formats.text.json_table import open_json

        return open_json(replace(text, start=found.end()), options)
    return DelimitedTable(text, options)
