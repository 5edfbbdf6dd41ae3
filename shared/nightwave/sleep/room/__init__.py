"""Beds, and who is in them, from a radar that locates people: EZ-Sleep (Hsu et al., 2017).

Places are (x, y) in metres. The radar is at the origin and looks along y; positive angles are +x.
"""

from nightwave.sleep.room.area import BedArea, match_bed
from nightwave.sleep.room.bed import LiveBed, bed_recording
from nightwave.sleep.room.discovery import discover_beds
from nightwave.sleep.room.summary import HeatCell, RoomSummary, heat_map, summarize

__all__ = [
    "BedArea",
    "HeatCell",
    "LiveBed",
    "RoomSummary",
    "bed_recording",
    "discover_beds",
    "heat_map",
    "match_bed",
    "summarize",
]
