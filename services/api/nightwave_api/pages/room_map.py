"""The map of a room under a radar that gives location."""

import math

from markupsafe import Markup

from nightwave.display import svg
from nightwave_api.devices.schemas import Room


def room_map(room: Room) -> Markup:
    """Draw the room from above, in centimetres, with the radar at the bottom."""
    places = [(0.0, 0.0), *((s.x_m, s.y_m) for s in room.last_week)]
    places += [corner for bed in room.beds for corner in bed.area.outline_m]
    xs, ys = [100 * x for x, _ in places], [-100 * y for _, y in places]
    left, top = min(xs) - 50, min(ys) - 50
    view = f"{left:.0f} {top:.0f} {max(xs) + 50 - left:.0f} {max(ys) + 50 - top:.0f}"
    busiest_s = max((square.occupied_s for square in room.last_week), default=0) or 1
    parts = [
        svg.tag(
            "rect",
            x=100 * (square.x_m - square.size_m / 2),
            y=-100 * (square.y_m + square.size_m / 2),
            width=100 * square.size_m,
            height=100 * square.size_m,
            opacity=0.75 * math.sqrt(square.occupied_s / busiest_s),
            class_="bar",
        )
        for square in room.last_week
    ]
    for bed in room.beds:
        corners = " ".join(f"{100 * x:.0f},{-100 * y:.0f}" for x, y in bed.area.outline_m)
        top_m = max(y for _, y in bed.area.outline_m)
        parts.append(svg.tag("polygon", points=corners, class_="bed"))
        parts.append(
            svg.label(
                f"Bed {bed.bed}", 100 * bed.area.centre_m[0], -100 * top_m - 10, class_="strong"
            )
        )
    parts += [svg.tag("circle", r=8, class_="asleep"), svg.label("Radar", 0, 32)]
    return svg.tag(
        "svg",
        *parts,
        viewBox=view,
        font_size=20,
        role="img",
        aria_label="Map of the room",
        class_="room",
    )
