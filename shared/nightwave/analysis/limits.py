"""Every limit that shapes a report, in the order of the steps that use them.

A name ends in its unit; a share or a ratio has none. Each group says where its numbers come from.
"Tuned" means chosen by looking at the eleven real nights that docs/accuracy.md names. The numbers
that define a model's inputs belong to that model, and stand in `signal`.
"""

from datetime import timedelta
from typing import Final

# Raise it with any change, here or in the code, that can give a recording another report.
# tests/analysis/test_rules_version.py notices most of them.
RULES_VERSION: Final = "1"

# Step 1: judge.


class Flag:
    """A sensor's presence flag. From public logs of an MR60BHA2 beside one awake adult."""

    # It dropped for up to 56 s with the person there. Longer than an apnea, the bed is empty.
    LONGEST_DROP_S: Final = 90
    # The flag and the wave are sampled apart, so their edges can differ by this much.
    SLACK_S: Final = 2
    # It clears about 11 s after all motion stops. If breathing had sunk to this share of its usual
    # size for a breath's length before that, the pause went on; it is sure after the longer time.
    STILL_SHARE: Final = 0.4
    STILL_S: Final = 5
    SURELY_STILL_S: Final = 8
    USUAL_FROM_S: Final = 120
    # This many long drops within this time either way are far more than chance gives. They are
    # taken as pauses too, and are sure if the breathing had sunk as well.
    REPEATS: Final = 5
    REPEATS_WITHIN_S: Final = 300


class FalseValues:
    """Samples that were sent without having been measured. Tuned."""

    # A living chest never gives one value for this long, unless the sensor's steps are coarse.
    FROZEN_S: Final = 8.0
    # The same, where a breath spans at least FINE_STEPS of them.
    BRIEFLY_FROZEN_S: Final = 4.0
    FINE_STEPS: Final = 100
    COARSE_STEPS: Final = 12
    LONGEST_APNEA_S: Final = 90
    CONTEXT_S: Final = 60
    # In standard deviations of the breathing around: how far from rest a flow meter's zero and a
    # coarse sensor's pause may lie, and the jump with which a pause cuts into a breath.
    ZERO_FLOW_SD: Final = 0.3
    AT_REST_SD: Final = 1.5
    CUT_OFF_SD: Final = 0.7
    # A fill value lies this many spreads from all other values: if it recurs, and if it does not.
    FAR_SPREADS: Final = 1.5
    LONE_FAR_SPREADS: Final = 12
    # Or it is this many times as common as the values beside it.
    COMMONER_RATIO: Final = 5


class Holes:
    """Missing samples that are filled in. From the length of a breath and of an event."""

    # Longer holes could hide most of an apnea.
    LONGEST_FILL_S: Final = 6.5
    # Over shorter ones a straight line is good enough.
    SHORTEST_FILL_S: Final = 0.75
    RHYTHM_FROM_S: Final = 45
    NEIGHBOURS_S: Final = 9


class Tones:
    """Hum or a fan that lies over the breathing. Tuned."""

    BAND_HZ: Final = (0.06, 0.95)
    MOST_TONES: Final = 4
    # A frame's seconds, the frames that a line lasts, the bins that it may move between two, its
    # contrast, and its roughness in Hz. Real breathing was never smoother than 0.0012 Hz in the
    # first search, and reached a contrast of 9 in the second.
    DRIFTING: Final = (256, 20, 4, 4, 0.0005)
    STEADY: Final = (1024, 3, 1, 16, float("inf"))
    STEADY_WITHIN_HZ: Final = 0.001
    # Once it is sure, a tone is followed for as long as it has this contrast.
    FOLLOWED_CONTRAST: Final = 3
    # A tone that drifts this close to the sleeper's rate takes some of the breathing out with it.
    SAME_RATE_HZ: Final = 0.03
    # A report names a tone that had this share of the breathing's size for this many epochs.
    NOTABLE_SHARE: Final = 0.1
    NOTABLE_EPOCHS: Final = 30
    # The searches take 35 and 45 minutes. Whoever judges a part of a stream gives them this much
    # of the signal around it.
    CONTEXT_S: Final = 50 * 60
    # A live stream whose past shows no tone, or nothing but one, is searched this often.
    LIVE_SEARCH_EPOCHS: Final = 10


class Machines:
    """Rhythms too steady for a person. Tuned: the calmest sleeper's rate moved by 1.7% a minute."""

    STEADY_EPOCHS: Final = 24
    # Shares by which the rate moves in a minute: at any size, and while the size stays fixed.
    LEAST_WANDER: Final = 0.007
    FIXED_SIZE_WANDER: Final = 0.016
    # Of the product of that wander and the spread of the log amplitude; people reached 0.001.
    LEAST_UNREST: Final = 0.00028
    LEAST_CONTRAST: Final = 4.0
    # An epoch belongs to a steady pool if its rate is within this share of the pool's.
    ALIKE_SHARE: Final = 0.04
    # A person is there too if, with the tone taken out, breathing of this share of its size and
    # at another rate is left in most of the epochs around.
    LEAST_REMAINDER: Final = 0.12
    OTHER_RATE_HZ: Final = 0.01
    PERSON_EPOCHS: Final = 15
    PERSON_SHARE: Final = 0.6


class Rhythm:
    """What counts as a breathing body. Set above what white, pink and brown noise reach."""

    POOL_EPOCHS: Final = 9
    # A minute of noise reaches this contrast about once in fifty.
    CLEAR_CONTRAST: Final = 9.0
    # The contrast of a pool of n epochs is above `first + second / n`.
    CERTAIN_CONTRAST: Final = (2.1, 22)
    PLAUSIBLE_CONTRAST: Final = (1.95, 4)
    # Unrest is the spread of the log amplitude in a minute. Noise has little, and apnea much.
    PLAUSIBLE_UNREST: Final = 0.31
    CYCLING_UNREST: Final = 0.55
    CYCLING_CONTRAST: Final = 3.2
    MOST_UNREST: Final = 0.7
    # Two pools in a row that stay under both of these are noise.
    NOISE_UNREST: Final = 0.22
    NOISE_CONTRAST: Final = 1.8
    # A radar's filter makes noise look like ragged breathing now and then: in 60 simulated days of
    # it, for up to 26 minutes. Beside a presence flag, a shorter stretch amid noise must be clear
    # or restless.
    CHANCE_EPOCHS: Final = 60
    # An epoch with more than this share missing or frozen shows nothing.
    MOST_MISSING: Final = 0.4
    # Of the amplitude of the breathing nearby, and of breathing longer ago.
    FAINT_SHARE: Final = 0.1
    VANISHED_SHARE: Final = 0.02
    # A faint rhythm that is faster than this is more likely an unplugged sensor's hum.
    FASTEST_FAINT_HZ: Final = 0.45
    # Three silent epochs are taken for a lost sensor; apneas that long are very rare.
    SILENT_EPOCHS: Final = 3
    # A stream is given up after this many epochs in a row whose pools look like noise.
    GIVE_UP_EPOCHS: Final = 5


class Joining:
    """One breathing signal from several, beside `signal.waves.Belts`. Tuned."""

    # A belt that comes off is noticed only to within this.
    MARGIN_EPOCHS: Final = 2


class Clocks:
    """The offset of a second device's clock. Tuned."""

    # Covers a clock that was left on summer time, and has drifted too.
    LARGEST_OFFSET_S: Final = 2 * 3600
    # From a change in breathing to the change in the slope of SpO2. It was 19 and 26 s on two real
    # nights, so an oximeter's offset is good to about 15 s and a smaller one is not corrected.
    CIRCULATION_S: Final = 22
    OXIMETER_ERROR_S: Final = 15
    # Of the correlation at other offsets. Unrelated nights reached 5.
    LEAST_PROMINENCE_SD: Final = 7
    LEAST_OVERLAP_S: Final = 1800


class Spo2:
    """Valid readings, and falls in them. The AASM's 3 points; the rest from how oximeters work."""

    # Oximeters write 0, 127 or 255 for no reading, and are not calibrated this low. Upsampling
    # overshoots a little at 100.
    LOWEST_PERCENT: Final = 45
    HIGHEST_PERCENT: Final = 101
    # Blood loses oxygen more slowly than the lungs put it back.
    FASTEST_FALL_PER_S: Final = 3
    FASTEST_RISE_PER_S: Final = 6
    SETTLING_S: Final = 3
    LONGEST_HOLE_S: Final = 6
    SHORTEST_READING_S: Final = 10
    LONGEST_ARTEFACT_S: Final = 90
    # Readings further apart cannot show a fall. Thinned to this, two real severe nights kept 87%
    # of their ODI or more, and at 30 s under a third.
    LONGEST_INTERVAL_S: Final = 12
    # A faster signal only repeats such readings if this many changes in a row lie at least this
    # far apart, and most of them in step. In real readings, three in a row were that far apart.
    HELD_CHANGES: Final = 12
    HELD_FROM_S: Final = 25
    HELD_IN_STEP_SHARE: Final = 0.8
    LEAST_FALL_PERCENT: Final = 3.0
    LONGEST_FALL_S: Final = 120
    LEAST_RECOVERY_PERCENT: Final = 2.0
    # Files store whole percentages as 92.9997.
    ROUNDING_PERCENT: Final = 0.051


class Stays:
    """Which time in bed makes a night. Our own choice, from how people use a bed."""

    # Breaks this short are the sensor's doubts or a turn in bed.
    FLICKER: Final = timedelta(minutes=2)
    # Somebody who sits down on the bed, or makes it, starts no night and prolongs none.
    SHORTEST_STAY: Final = timedelta(minutes=10)
    LONGEST_ABSENCE: Final = timedelta(minutes=90)
    # A device that is silent for longer was switched off between two sleeps.
    LONGEST_OUTAGE: Final = timedelta(hours=6)
    # The longer an outage, the shorter the night must be in which it lies, so that an afternoon's
    # nap is not joined to the night: with the outage counted twice, it lasts at most this long.
    LONGEST_BRIDGED: Final = timedelta(hours=16)
    # A recording up to this long is one night from end to end, whatever it shows.
    LONGEST_RECORDING: Final = timedelta(hours=14)
    # Somebody who never leaves the bed gets a night from each noon to the next. In a file, that is
    # whoever is there for this share of the time.
    LONGEST_NIGHT: Final = timedelta(hours=20)
    BEDRIDDEN_SHARE: Final = 0.9
    # An entry or exit was seen if the bed was empty for FLICKER within this time of it.
    EDGE: Final = timedelta(minutes=5)
    # Less than this without a body at either end is the sensor being put on, or a restless start.
    LONG_EDGE: Final = timedelta(hours=1)
    # Beside a night, a sensor that sees somebody and no breathing for longer may be stuck.
    LONGEST_WEAK_EDGE: Final = timedelta(hours=1)


# Step 2, staging, has no limits but its model's. Step 3: find events.


class Observing:
    """Where an event could be seen to begin. From the AASM's shortest event, 10 s."""

    # An event that begins later before a hole cannot last its ten seconds; one that seems to begin
    # just after a hole may have begun in it.
    BEFORE_HOLE_S: Final = 12
    AFTER_HOLE_S: Final = 4
    # A signal is lost somewhere in the epoch beside the first unscored one.
    BESIDE_UNSCORED_S: Final = 15


class Candidates:
    """Stretches that may be events. The AASM's fall by 30%; the rest is tuned."""

    LONGEST_EVENT_S: Final = 120
    # Shares of the depth of ordinary breathing.
    NO_FLOW: Final = 0.25
    NO_MOVEMENT: Final = 0.3
    SHOULDER: Final = 0.4
    HALVED: Final = 0.5
    REDUCED: Final = 0.7
    SIGH: Final = 2.5
    AFTER_SIGH_S: Final = 10
    # A scorer measures from the last full breath, so the still part of a 10 s apnea is shorter.
    SHORTEST_STILL_S: Final = 8
    # Ordinary depth is a little over the median of the calm breathing within this reach, if
    # enough of the time is calm. Breathing is not calm just before and after an event.
    ORDINARY_REACH_S: Final = 480
    ORDINARY_RATIO: Final = 1.1
    LEAST_CALM_SHARE: Final = 0.2
    BEFORE_EVENT_S: Final = 10
    AFTER_EVENT_S: Final = 15
    # Breaths of another shape: the change in the log ratio of the signal's slope to its size, how
    # long it lasts at most, how much deeper a breath ends it, and how often it must recur nearby.
    SHAPE_CHANGE: Final = 0.22
    LONGEST_SHAPE_S: Final = 60
    DEEPER_RATIO: Final = 1.3
    SHAPE_REPEATS: Final = 7
    SHAPE_NEARBY_S: Final = 300


class Confirming:
    """The desaturation that follows an event. The AASM's 4 points; the delays are tuned."""

    # Beside movement. Both a belt's depth and a reading of SpO2 wander by less in healthy sleep.
    SURE_FALL_PERCENT: Final = 4
    # From an event's onset to the reading that must be valid for it to be confirmed.
    READING_AFTER_S: Final = 30
    # From its end to the lowest saturation at the finger: the earliest, the usual and the latest.
    SHORTEST_DELAY_S: Final = -10
    USUAL_DELAY_S: Final = 20
    LONGEST_DELAY_S: Final = 45


class Selecting:
    """Which candidates count. Tuned, on simulated healthy nights too."""

    # A run of events: this many, each beginning soon after the last one ended.
    RUN_EVENTS: Final = 4
    RUN_GAP_S: Final = 90
    NEARBY_S: Final = 300
    # Borderline events are let in, the best attended first, as the clear ones rise from the first
    # to the second of these. So they can never turn a normal night into an abnormal one.
    BORDERLINE_FROM_PER_H: Final = (5.0, 10.0)
    # A bare pause is no sign of sleep where the stager gives wake this chance.
    SURELY_AWAKE: Final = 0.65
    WIDE_AWAKE: Final = 0.85
    DOZING_EPOCHS: Final = 6
    # A breath or two between two pauses does not make them two events.
    SHORTEST_RECOVERY_S: Final = 9
    LONGEST_JOINED_S: Final = 90


class Causes:
    """Obstructive, central and periodic breathing. Set on simulated nights alone."""

    # Of ordinary effort. In between, faint effort cannot be told from the heartbeat and from noise.
    NO_EFFORT: Final = 0.13
    CLEAR_EFFORT: Final = 0.25
    # Of effort to flow, in an obstructive hypopnea.
    OBSTRUCTED_RATIO: Final = 1.5
    CYCLE_S: Final = (40, 130)
    FEWEST_CYCLES: Final = 3
    SHORTEST_WAXING_S: Final = 18
    # Of the first and last breaths between two events, to those in the middle.
    WANED_RATIO: Final = 0.8


# Step 4: measure.


class Measuring:
    """What is measured, and worth a warning. Our own choice."""

    # Up to this length the rate is fitted to the whole recording, not taken from its epochs.
    CLIP_S: Final = 90
    PATCHY_S: Final = 600
    SHORT_S: Final = 3600
    # Of the adults that the model was made for.
    ADULT_RATES_PER_MIN: Final = (9, 26)
    NOTABLE_PERIODIC_MIN: Final = 30
    NOTABLE_WEAK_MIN: Final = 5
    NOTABLE_FILLED_PERCENT: Final = 0.5
    LEAST_USABLE_SPO2_PERCENT: Final = 70
    # A signal that served for less of the night is not named as a source of the events.
    SHARE_WORTH_NAMING: Final = 0.05


class Indices:
    """The indices of events and of oxygen. 90% and the ODI's 15 are the usual clinical limits."""

    # In less sleep of one kind, a single event moves its index by more than four.
    LEAST_PART_OF_SLEEP_S: Final = 900
    # Where fewer apneas have a cause, an index of each would pass for the whole night's.
    LEAST_SHARE_WITH_CAUSE: Final = 0.8
    LEAST_VALID_FOR_ODI_MIN: Final = 20
    LOW_PERCENT: Final = 90
    ABNORMAL_ODI3_PER_H: Final = 15.0
    ABNORMAL_T90_SHARE: Final = 0.1
    LEAST_T90_MIN: Final = 5


# Step 5: decide.


class Deciding:
    """When a figure is withheld. Tuned on damaged copies of the real nights."""

    ADULT_FROM_YEARS: Final = 18
    MOST_UNSEEN_BEFORE_SLEEP_MIN: Final = 10
    EDGE_EPOCHS: Final = 10
    MOST_UNSEEN_MIN: Final = 30
    MOST_UNSEEN_SHARE: Final = 0.25
    # What the signal lacks before and after the sleeper shows is lost, up to a night this long.
    USUAL_NIGHT_MIN: Final = 420
    SLEEP_FOR_A_GRADE_MIN: Final = 120
    # Intact nights lose this share around turns and trips to the bathroom.
    ORDINARY_LOSS: Final = 0.1
    PARTIAL_FROM: Final = 0.15
    # Unseen sleep may differ much, as stage and posture do: from a third of the AHI to twice it
    # plus 10.
    UNSEEN_LOWER_RATIO: Final = 3
    UNSEEN_HIGHER_RATIO: Final = 2
    UNSEEN_MORE_PER_H: Final = 10
    # From this share of damage on, the AHI may be off by a share and a little more.
    NOTABLE_DAMAGE: Final = 0.01
    DAMAGE_ERROR: Final = 0.1
    DAMAGE_ERROR_PER_H: Final = 0.3
    MOST_FILLED: Final = 0.12
    LEAST_SEEN_OF_SLEEP: Final = 0.8
    MOST_ODI_OVER_AHI_PER_H: Final = 15
    MOST_UNCOUNTED_PER_H: Final = 10
    NOTABLE_UNCONFIRMED: Final = 30
    # A presence flag that is wrong for 2% of the time drops about this often without any apnea.
    ORDINARY_DROPS_PER_H: Final = 5
