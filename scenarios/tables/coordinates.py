"""Where sensors stand, on a plane or on the globe."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Floats
from ...core.deferred import pd
from ...core.errors import InputError

EARTH_RADIUS = 6371.0088  # km, the mean


@dataclass(frozen=True, eq=False)
class Positions:
    """`coordinates` is N x 2: x and y, or longitude and latitude in degrees if `geographic`."""

    names: list[str]
    coordinates: Floats
    geographic: bool = False
    notes: list[str] = field(default_factory=list)
    covariates: dict[str, Floats] = field(default_factory=dict)
    heights: Floats | None = None  # z

    def table(self) -> pd.DataFrame:
        """The coordinates, under the names x and y, or lon and lat."""
        return pd.DataFrame(self.coordinates, columns=["lon", "lat"] if self.geographic else ["x", "y"])

    def plane(self, origin: Positions | None = None) -> Floats:
        """Euclidean coordinates, N x d, in the same frame as `origin.plane()`.

        Places on the globe become points in space (d = 3, in km), since no flat map keeps all distances. The chord
        is within 0.1% of the great circle up to 980 km, and keeps every covariance function valid.
        """
        if origin is not None and origin.geographic != self.geographic:
            raise InputError("One table of positions has lon and lat, and the other x and y. Use the same in both.")
        if not self.geographic:
            return self.coordinates.copy()
        points = on_sphere(self.coordinates)
        centre = on_sphere((origin or self).coordinates).mean(axis=0)
        # Axes east, north and up at the centre, so that the first two draw as a map.
        lon, lat = np.arctan2(centre[1], centre[0]), np.arctan2(centre[2], np.hypot(centre[0], centre[1]))
        up = on_sphere(np.degrees([[lon, lat]]))[0]
        east = np.array([-np.sin(lon), np.cos(lon), 0.0])
        return EARTH_RADIUS * (points - up) @ np.column_stack([east, np.cross(up, east), up])


def on_sphere(places: Floats) -> Floats:
    lon, lat = np.radians(places).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
