"""Names of columns, which hold users' labels, as the variables of formats that restrict them."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterable
from itertools import count

_MATLAB_LENGTH = 63
_NETCDF_BYTES = 255
_ROOM_FOR_NUMBER = 6
_SHOWN = 3


def matlab_name(name: str) -> str:
    """Return ASCII letters, digits and underscores. Another letter is written by its number.

    >>> matlab_name("très loin"), matlab_name("rate_中")
    ('tres_loin', 'rate_u4E2D')
    """
    plain = (x for x in unicodedata.normalize("NFKD", name) if not unicodedata.combining(x))
    spelt = "".join(f"u{ord(x):04X}" if x.isalnum() and not x.isascii() else x for x in plain)
    return re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9_]+", "_", spelt))[:_MATLAB_LENGTH]


def netcdf_name(name: str) -> str:
    """NetCDF takes composed UTF-8 without slashes, control characters or a final space."""
    allowed = re.sub(r"[/\x00-\x1f\x7f]| $", "_", unicodedata.normalize("NFC", name))
    return allowed.encode()[:_NETCDF_BYTES].decode(errors="ignore").rstrip(" ")


def variable_names(
    columns: Iterable[str], valid: Callable[[str], str], reserved: Collection[str] = ()
) -> dict[str, str]:
    """Return a distinct variable for each column. A name that is valid is always kept."""
    names = {column: valid(column) for column in columns}
    taken = {*reserved, *(name for column, name in names.items() if name == column)}
    for column, name in names.items():
        if name != column:
            numbered = (_numbered(name, number, valid) for number in count(2))
            names[column] = next(x for x in numbered if x not in taken) if name in taken else name
            taken.add(names[column])
    return names


def _numbered(name: str, number: int, valid: Callable[[str], str]) -> str:
    whole = f"{name}_{number}"
    return whole if valid(whole) == whole else f"{name[:-_ROOM_FOR_NUMBER]}_{number}"


def warn_of_renamed(names: dict[str, str], where: str) -> None:
    renamed = [f"{column!r} as {name}" for column, name in names.items() if name != column]
    if renamed:
        more = f" and {len(renamed) - _SHOWN} more" * (len(renamed) > _SHOWN)
        warnings.warn(
            f"the format does not allow some names, so it has {', '.join(renamed[:_SHOWN])}{more}. "
            f"The originals are in {where}",
            stacklevel=1,
        )
