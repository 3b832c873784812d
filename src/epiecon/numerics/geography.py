"""Distances on the globe. A place is a row of longitude and latitude, in degrees."""

import numpy as np

EARTH_RADIUS_KM = 6371.0088


def great_circle_km(origins: np.ndarray, destinations: np.ndarray) -> np.ndarray:
    """Distances between places, broadcast over every axis but the last."""
    lon, lat = np.moveaxis(np.radians(origins), -1, 0)
    far_lon, far_lat = np.moveaxis(np.radians(destinations), -1, 0)
    haversine = (
        np.sin((far_lat - lat) / 2) ** 2
        + np.cos(lat) * np.cos(far_lat) * np.sin((far_lon - lon) / 2) ** 2
    )
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def nearest_place(places: np.ndarray, candidates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each place, the row of the nearest candidate and its distance in km."""
    from scipy.spatial import KDTree

    _, rows = KDTree(_on_unit_sphere(candidates)).query(_on_unit_sphere(places))
    return rows, great_circle_km(places, candidates[rows])


def _on_unit_sphere(places: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(places).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
