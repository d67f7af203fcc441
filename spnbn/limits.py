"""How large an input may be. Each limit is far above real use, and is tested before the work that it would cost."""

import os

from spnbn.errors import FileError, ModelError

FILE_MEGABYTES = 256
XML_DEPTH = 200
FORMULA_DEPTH, FORMULA_LENGTH = 120, 10_000_000
INCLUSION_DEPTH, INCLUDED_FILES = 20, 1000
NET_NODES = 1_000_000  # places and transitions, with components written out
NETWORK_NODES, NETWORK_ENTRIES = 5000, 5_000_000
TABLE_CELLS = 50_000_000


def require_file_size(size: int, what: str = "the file") -> None:
    """Refuse so many bytes, if they are too many."""
    given = os.environ.get("SPNBN_MAX_FILE_MB", str(FILE_MEGABYTES))
    if not given.isdecimal():
        raise FileError(f'SPNBN_MAX_FILE_MB must be a whole number, got "{given}"')
    if size > int(given) << 20:
        raise FileError(
            f"{what} is too large: it has {size / 2**20:,.0f} MB, and the limit is {given} MB, unless "
            "SPNBN_MAX_FILE_MB raises it"
        )


def require_net_size(nodes: int) -> None:
    """Refuse so many places and transitions, if they are too many."""
    if nodes > NET_NODES:
        raise ModelError(f"the net is too large: the limit is {NET_NODES:,} places and transitions")
