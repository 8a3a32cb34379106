"""Writing a belief as a lottery over grid points with the same mean.

Any such lottery keeps the bound valid, and one over nearby points makes it tight. Give each grid point the
*height* of a convex function there. The lottery of least mean height solves the linear program::

    minimise    sum of weight[point] * height[point]
    subject to  sum of weight[point] * point = belief,  weights >= 0

With squared lengths as heights, that is the cell of the Delaunay triangulation. The program is solved here by
the simplex method, which unlike a triangulation copes with any number of conditions and with points that lie
in one plane. It starts from the lottery over the corners, whose weights are the belief itself, and it stops
before any pivot that rounding would spoil. So every lottery that it returns has the right mean.
"""

import numpy as np

from pm_envs.core.compiled import compiled, in_place

MAX_PIVOTS = 40
LEAST_GAIN = 1e-13  # Of a pivot, in heights, which are about 1.
LEAST_PIVOT = 1e-11
NEGLIGIBLE_WEIGHT = 1e-15  # This and the next are shares of the belief's sum.
MAX_ERROR = 1e-14


@in_place
def _entering_point(
    coordinates: np.ndarray, heights: np.ndarray, cell: np.ndarray, inverse: np.ndarray, gaps: np.ndarray
) -> int:
    """The point that lies deepest below the plane through the cell's corners, or -1 if none is below it."""
    conditions, points = coordinates.shape
    for point in range(points):
        gaps[point] = heights[point]
    for condition in range(conditions):
        slope = 0.0
        for corner in range(conditions):
            slope += heights[cell[corner]] * inverse[corner, condition]
        for point in range(points):
            gaps[point] -= slope * coordinates[condition, point]
    entering, least = -1, -LEAST_GAIN
    for point in range(points):
        if gaps[point] < least:
            entering, least = point, gaps[point]
    return entering


@in_place
def _pivot(
    point: np.ndarray, weights: np.ndarray, inverse: np.ndarray, direction: np.ndarray, negligible: float
) -> int:
    """Move as much weight as possible to a point. Return the corner that it replaces, or -1 for none."""
    conditions = len(point)
    leaving, moved = -1, np.inf
    for corner in range(conditions):
        direction[corner] = 0.0
        for condition in range(conditions):
            direction[corner] += inverse[corner, condition] * point[condition]
        if direction[corner] > LEAST_PIVOT and weights[corner] < moved * direction[corner]:
            leaving, moved = corner, weights[corner] / direction[corner]
    if leaving < 0:
        return leaving
    for condition in range(conditions):
        inverse[leaving, condition] /= direction[leaving]
    for corner in range(conditions):
        if corner != leaving:
            weights[corner] -= moved * direction[corner]
            if weights[corner] < negligible:
                weights[corner] = 0.0
            for condition in range(conditions):
                inverse[corner, condition] -= direction[corner] * inverse[leaving, condition]
    weights[leaving] = moved
    return leaving


@in_place
def _error(coordinates: np.ndarray, cell: np.ndarray, weights: np.ndarray, belief: np.ndarray) -> float:
    """How far a lottery's mean is from the belief, summed over the conditions."""
    error = 0.0
    for condition in range(len(belief)):
        mean = 0.0
        for corner in range(len(cell)):
            mean += weights[corner] * coordinates[condition, cell[corner]]
        error += abs(mean - belief[condition])
    return error


@compiled
def lotteries(
    coordinates: np.ndarray, heights: np.ndarray, beliefs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find a lottery for each belief.

    Args:
        coordinates: The grid points, by (condition, point). The first are the corners, in order.
        heights: The height of each point.
        beliefs: A batch of beliefs. A lottery's weights have the same sum as its belief, which need not be 1.

    Returns:
        The points of each lottery and their weights, both by (belief, corner of its cell).
    """
    conditions, points = coordinates.shape
    cells, all_weights = np.empty(beliefs.shape, np.int64), np.empty(beliefs.shape)
    cell, weights = np.empty(conditions, np.int64), np.empty(conditions)
    inverse, direction, gaps = np.empty((conditions, conditions)), np.empty(conditions), np.empty(points)
    for row in range(len(beliefs)):
        total = 0.0
        for corner in range(conditions):
            cell[corner], weights[corner] = corner, beliefs[row, corner]
            total += beliefs[row, corner]
            for condition in range(conditions):
                inverse[corner, condition] = 1.0 if corner == condition else 0.0
        for _ in range(MAX_PIVOTS):
            for corner in range(conditions):
                cells[row, corner], all_weights[row, corner] = cell[corner], weights[corner]
            entering = _entering_point(coordinates, heights, cell, inverse, gaps)
            if entering < 0 or total == 0.0:
                break
            leaving = _pivot(coordinates[:, entering], weights, inverse, direction, NEGLIGIBLE_WEIGHT * total)
            if leaving < 0:
                break
            cell[leaving] = entering
            accurate = _error(coordinates, cell, weights, beliefs[row]) <= MAX_ERROR * total
            if not accurate:
                break
    return cells, all_weights
