"""The benchmark routes, as waypoints (x m, y m[, yaw deg]) after the start at (0, 0), heading 0.

The short ones are those of Feng, Wu, Zhao and Vela, IEEE/ASME Trans. Mechatronics 2022.
The long ones are drawn after their figure.
"""

Waypoints = list[tuple[float, ...]]

SHORT_ROUTES: dict[str, Waypoints] = {
    "SS": [(4, 0, 0)],
    "SWT": [(4.35, 0.5, 8)],
    "SST": [(1.5, 0.25, 20), (3.75, -0.25, -60)],
    "STS": [(1.1, 0.6, 20), (4, -0.5, -30)],
    "STT": [(2, 0.5, 8), (4, -0.5, -8), (6, 0, 25)],
}
LONG_ROUTES: dict[str, Waypoints] = {
    "LRU": [(2, 0), (5, 0.2), (8, -1), (9, -3), (8, -5), (5.5, -5.8), (0, -5.5)],
    "LLU": [(2, -0.1), (7, -1.2), (10.5, -0.8), (12.3, 1), (11.5, 2.7), (8, 4), (6, 4.3)],
    "LST": [(4.5, 0), (5.8, -0.9), (5.8, -4.2), (6.8, -5.1), (10.5, -5), (12.4, -6.2), (11.3, -7.3),
            (8.5, -7.2)],
    "LZZ": [(4, 0.3), (9, 0.5), (12, -0.5), (12.2, -2.5), (9.5, -3.5), (5, -2.6), (1.2, -2.4), (0, -3.8),
            (1.6, -5.2), (5.5, -4.8)],
}  # fmt: skip
NAMED_ROUTES = SHORT_ROUTES | LONG_ROUTES
