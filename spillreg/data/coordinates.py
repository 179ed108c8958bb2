"""A column that holds whole points, as survey tools and mapping programs save them."""

from __future__ import annotations

import re
import struct
from typing import Any

import numpy as np

from spillreg.core.codes import FloatArray
from spillreg.core.errors import DataError, warn
from spillreg.core.spelling import option
from spillreg.data.variable import GEOPOINT, Variable

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
#: Well-known text, which has x before y.
_WKT = re.compile(
    rf"(?:SRID=\d+;)?POINT *[ZM]* *(?:EMPTY|\( *({_NUMBER}) +({_NUMBER})(?: +{_NUMBER})* *\))",
    re.IGNORECASE,
)
_NO_POINT = (np.nan, np.nan)


def read_points(variable: Variable, *, sphere: bool) -> tuple[FloatArray, FloatArray]:
    """The latitudes and longitudes, or y and x on a plane. A row without a point has NaN.

    A point is a geopoint as text ("latitude longitude altitude accuracy"), "latitude, longitude",
    well-known text or binary, or a shapely point.
    """
    known = np.flatnonzero(variable.values.notna())
    values = variable.values.iloc[known].tolist()
    points = np.full((len(variable.values), 2), np.nan)
    for row, value in zip(known, values, strict=True):
        if (point := _point(value)) is None:
            raise _not_a_point(variable, int(row), value)
        points[row] = point
    _check_units(variable, sphere)
    return points[:, 0], points[:, 1]


def _point(value: Any) -> tuple[float, float] | None:
    """A value's y and x, or None if it is no point."""
    if isinstance(value, str):
        return _from_text(value.strip())
    if isinstance(value, bytes):
        return _from_binary(value)
    if getattr(value, "geom_type", None) == "Point":
        return _NO_POINT if value.is_empty else (value.y, value.x)
    return None


def _from_text(text: str) -> tuple[float, float] | None:
    if not text:
        return _NO_POINT
    if found := GEOPOINT.fullmatch(text):
        return float(found[1]), float(found[2])
    if found := _WKT.fullmatch(text):
        return (float(found[2]), float(found[1])) if found[1] else _NO_POINT
    return None


def _from_binary(value: bytes) -> tuple[float, float] | None:
    """Well-known binary, as in GeoParquet: a byte order, the type 1 for a point, then x and y."""
    if len(value) != 21:
        return None
    kind, x, y = struct.unpack("<Idd" if value[0] else ">Idd", value[1:])
    return (y, x) if kind == 1 else None


def _not_a_point(variable: Variable, row: int, value: Any) -> DataError:
    if shape := getattr(value, "geom_type", None):
        remedy = f"It is a {shape}: take a point for each row, as with .centroid."
    elif isinstance(value, list | tuple | np.ndarray) or str(value).startswith(("[", "(", "c(")):
        remedy = "A pair does not say which coordinate comes first: give each its own column."
    else:
        remedy = 'Write it as "latitude longitude" with decimal points, or set it to missing.'
    return DataError(
        f'Row {row + 1:,} of `{variable.name}` holds "{str(value)[:60]}", which is not a point. '
        + remedy
    )


def _check_units(variable: Variable, sphere: bool) -> None:
    """A GeoDataFrame says whether its points are in degrees, and a geopoint always is."""
    name, system = variable.name, getattr(variable.values.array, "crs", None)
    if sphere and system is not None and system.is_projected:
        raise DataError(
            f"`{name}` is in the projection {system.name}, not in degrees. Convert it with "
            f".to_crs(4326), or pass {option('x', name)}, {option('y', name)} and a radius in its "
            "units."
        )
    if not sphere and (system.is_geographic if system is not None else variable.geopoint_text()):
        warn(
            f"`{name}` is in degrees, and so is the radius on a plane. For kilometres, pass "
            f"{option('lat', name)}, {option('lon', name)}."
        )
