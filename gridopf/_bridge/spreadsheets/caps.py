"""Caps that keep a damaged or hostile table from taking all time or memory."""

MAX_ROWS = 2**20
MAX_COLUMNS = 100_000
MAX_CELLS = 20_000_000
MAX_HEADER_CHARACTERS = 2_000_000
MAX_TITLE_ROWS = 100
"""Rows above the header that are not empty."""

MAX_WORKBOOK_CELLS = 2_000_000
MAX_UNPACKED_BYTES = 128 * 2**20
MAX_PARTS = 2_000
MAX_NESTING = 32
MAX_SHEET_ELEMENTS = 5_000_000
MAX_OTHER_ELEMENTS = 500_000
"""XML elements in styles, shared texts and the like, which are all held in memory."""
