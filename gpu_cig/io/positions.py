"""Reading a file of the nodes' places: a label, x and y in each row."""

from pathlib import Path

from gpu_cig.errors import InputError
from gpu_cig.io.source import locate, plain_file
from gpu_cig.io.tables.cells import NumberStyle, is_number
from gpu_cig.io.tables.lines import choose_encoding, detect_delimiter, records, split

_AXES = ("x", "lon", "lng", "long", "longitude"), ("y", "lat", "latitude")


def read_positions(file: str) -> dict[str, tuple[float, float]]:
    """A header may name the columns x and y, or longitude and latitude. Otherwise they follow the label."""
    try:
        with plain_file(locate(file)) as path:
            return _read(path)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}.") from None


def _read(path: Path) -> dict[str, tuple[float, float]]:
    with path.open(encoding=choose_encoding(path, None, [])) as stream:
        lines = list(records(stream, 0, []))
    delimiter = detect_delimiter(lines) if lines else ","
    rows = [split(text.lstrip("\ufeff"), delimiter) for _, text in lines]
    body = [row for row in rows if sum(map(is_number, row)) >= 2 and len(row) >= 3]
    if not body:
        raise InputError("Found no rows with a label, x and y.")
    label = next((at for at, cell in enumerate(body[-1]) if not is_number(cell)), 0)
    axes = [label + 1, label + 2]
    for header in (
        [cell.lower() for cell in row] for row in rows[: rows.index(body[0])] if len(row) == len(body[0])
    ):
        named = [next((at for at, cell in enumerate(header) if cell in names), -1) for names in _AXES]
        axes = named if min(named) >= 0 else axes
    positions: dict[str, tuple[float, float]] = {}
    for row in body:
        x, y = (NumberStyle().parse(row[at].replace(",", ".")) if at < len(row) else None for at in axes)
        if x is None or y is None:
            raise InputError(f"The row of {row[label]!r} has no x and y after its label.")
        if positions.setdefault(row[label], (x, y)) != (x, y):
            raise InputError(f"{row[label]!r} has two places.")
    return positions
