"""Beds, and who is in them, from a radar that locates people: EZ-Sleep (Hsu et al., 2017).

Places are (x, y) in metres. The radar is at the origin and looks along y; positive angles are +x.

1. Tagging. Targets are linked from frame to frame into tracks. A track that walks, or whose
   phase scatters, is tagged as a moving person. One that breathes within 90 s before or after is a
   stationary person, whose place is averaged over up to 90 s. A track that never rests (a fan) or
   never breathes (furniture) is nobody.
2. Areas. The places of stationary people are counted in a histogram, which Otsu's threshold
   divides into used and unused cells. A watershed, seeded by the cores of the distance transform,
   separates areas that touch.
3. Beds. A linear support vector machine judges each area on each day, from the hours spent in
   it and its ratio of stationary to moving time. An area is a bed if it passes on five of the last
   seven days, so none is found before the fifth day.
4. Entries and exits. A hidden Markov model with two states, in bed and out of it, runs in
   steps of 5 s and is decoded with Viterbi's algorithm. It observes where the person is in the
   first and the last second of each step: in the bed's area, in a 50 cm buffer around it, or
   outside. Somebody who is nearer to another bed belongs to that bed.
5. Breathing. The echo of the person in the area or its buffer is
   demodulated. Time in bed without an echo is a gap.

The Markov model goes beyond the paper in three ways. It has a fourth zone, "nobody seen", because
radars lose a sleeper who lies still. Its transitions and emissions depend on whether the person
moved, because nobody leaves a bed without moving. Its emissions are weakened, because one error of
location lasts for many steps and would otherwise be counted many times.

`python -m nightwave_lab.radar.fit_rooms` fits both models on 12 simulated homes, and rewrites
`nightwave/sleep/room/_fitted.py`.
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
