"""Tables as people save them, read into `Detections`.

Every format becomes a `Table` of text cells first, so that one set of rules finds the columns,
reads numbers and dates, and accounts for each row. What was guessed, changed or left out is
written into the result's `source.notes`.
"""

from jaxmtt.io.tables.encoding import decode_text
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.read import read_detections

__all__ = ["TableOptions", "decode_text", "read_detections"]
