"""Who had a device's bed when."""

from collections.abc import Sequence
from typing import NamedTuple
from uuid import UUID


class Tenure(NamedTuple):
    """An assignment, or with no patient the period of one who has been erased."""

    from_us: int
    # None while it goes on.
    to_us: int | None
    patient_id: UUID | None


class Owners(NamedTuple):
    """The tenures of a stream. Those of a room's beds overlap."""

    tenures: Sequence[Tenure]

    def at(self, time_us: int) -> frozenset[UUID | None]:
        return frozenset(
            patient_id
            for from_us, to_us, patient_id in self.tenures
            if from_us <= time_us and (to_us is None or time_us < to_us)
        )

    def same(self, *times_us: int) -> bool:
        """Whether the bed was the same people's, or nobody's, at all these times."""
        return len({self.at(time_us) for time_us in times_us}) == 1

    def holder(self, time_us: int) -> UUID | None:
        """The patient who had the bed, if exactly one had."""
        patients = self.at(time_us) - {None}
        return next(iter(patients)) if len(patients) == 1 else None

    def erased_within(self, start_us: int, end_us: int) -> bool:
        return any(
            patient_id is None and from_us < end_us and (to_us is None or start_us < to_us)
            for from_us, to_us, patient_id in self.tenures
        )

    def last_was_erased(self) -> bool:
        """Whether nobody has had the bed since a patient who has been erased."""
        if not self.tenures or any(tenure.to_us is None for tenure in self.tenures):
            return False
        return max(self.tenures, key=lambda tenure: tenure.to_us or 0).patient_id is None
