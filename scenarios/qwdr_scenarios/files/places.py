"""Positions on the globe and on the plane, and the headings that files give them."""

from collections.abc import Sequence

import numpy as np

from qwdr_scenarios.arrays import Floats
from qwdr_scenarios.files.quantities import DATUMS, METRES

Position = tuple[float, ...]
_EARTH_RADIUS = 6_371_008.8  # metres
_DISTORTION = 0.01  # which is reached 1,555 km from the origin
_PLACE = ("pos", "position", "loc", "location", "coord", "coordinate", "gps", "node", "utm")
_UNITS = (*METRES, "deg", "degrees", "dd")
_HEIGHT = ("altitude", "alt", "elevation", "height", "z")
ALTITUDE = (
    *(name + unit for unit in ("", *METRES) for name in _HEIGHT),
    *(both for datum in DATUMS for name in _HEIGHT for both in (name + datum, datum + name)),
)


def _spellings(*names: str) -> tuple[str, ...]:
    """An axis by itself, or as in `pos_x`, `x_location` and `lat_deg`."""
    before = (word + name for name in names for word in _PLACE)
    return (*names, *before, *(name + word for name in names for word in _PLACE + _UNITS))


LATITUDE = _spellings("latitude", "lat", "breite", "breitengrad")
LONGITUDE = _spellings("longitude", "lon", "lng", "long", "länge", "längengrad")
X = _spellings("x", "easting")
Y = _spellings("y", "northing")
Z = (*_spellings("z"), *ALTITUDE)


def points(positions: Sequence[Position], geographic: bool) -> Floats:
    """Cartesian coordinates; for places on Earth, in metres from its centre."""
    given = np.array([(*position, 0.0)[:3] for position in positions]).reshape(-1, 3)
    return _upwards(given) * (_EARTH_RADIUS + given[:, 2:]) if geographic else given


def _upwards(places: Floats) -> Floats:
    north, east = np.radians(places[:, 0]), np.radians(places[:, 1])
    across = np.cos(north)
    return np.column_stack((across * np.cos(east), across * np.sin(east), np.sin(north)))


def look_like_degrees(spots: Floats, reach: float) -> bool:
    """Whether these are a patch of the globe, away from 0, 0 and much smaller than the range."""
    plane = spots[:, :2]
    span, furthest = np.ptp(plane, axis=0).max(), np.sort(np.abs(plane).max(axis=0))
    on_globe = furthest[0] <= 90 and furthest[1] <= 180 and (plane % 1).any()
    return bool(on_globe and furthest[1] > 2 * span and reach > 2 * span)


def middle_of(places: Sequence[Position]) -> Position:
    """Their latitude and longitude: the median, so that a misplaced router moves nothing."""
    x, y, z = np.median(_upwards(np.array([place[:2] for place in places])), axis=0)
    return tuple(np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]).tolist())


def origin_note(origin: Position) -> str:
    north, east = (f"{round(each, 7) + 0.0:.7f}".rstrip("0").rstrip(".") for each in origin)
    return f"x = y = 0 is latitude {north}, longitude {east}; x is metres east, and y north."


def distortion_notes(places: Sequence[Position], origin: Position) -> list[str]:
    """`project` stretches distances across the bearing from the origin, by angle / sin(angle)."""
    up = _upwards(np.array([place[:2] for place in (origin, *places)]))
    angle = np.arccos(np.clip(up[1:] @ up[0], -1, 1)).max()
    if angle <= (1 + _DISTORTION) * np.sin(angle):
        return []
    return [
        f"Positions lie up to {angle * _EARTH_RADIUS / 1000:,.0f} km from x = y = 0, so distances "
        f"between nodes may be over {_DISTORTION:.0%} too long. Check the signs and the order of "
        "latitude and longitude, here and in any `origin`."
    ]


def project(places: Sequence[Position], origin: Position | None = None) -> list[Position]:
    """Metres east and north of `origin` or the middle, by the azimuthal equidistant projection.

    It has no seam at the date line, and hardly distorts a city.
    """
    up = _upwards(np.array([place[:2] for place in places]))
    north, east = np.radians(origin or middle_of(places))
    middle = _upwards(np.degrees([[north, east]]))[0]
    eastwards = np.array([-np.sin(east), np.cos(east), 0])
    along, across = up @ eastwards, up @ np.cross(middle, eastwards)
    distance = _EARTH_RADIUS * np.arctan2(np.hypot(along, across), up @ middle)
    bearing = np.arctan2(along, across)
    flat = np.column_stack((distance * np.sin(bearing), distance * np.cos(bearing))).round(2)
    return [(*spot, *place[2:]) for spot, place in zip(flat.tolist(), places, strict=True)]
