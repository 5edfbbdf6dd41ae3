"""From a recording to its report: the one path that the CLI, the workers and evaluation take.

docs/analysis.md walks through the steps, and `limits` holds their numbers. PyTorch is loaded only
when a night is analysed, since services that never stage one import these modules too.
"""

from typing import TYPE_CHECKING

from nightwave.analysis.events import find_events
from nightwave.analysis.evidence import judge
from nightwave.analysis.measuring import measure
from nightwave.analysis.report import ModelSummary, Report
from nightwave.analysis.staging import stage
from nightwave.models.card import Role
from nightwave.signal.recording import Recording

if TYPE_CHECKING:
    from nightwave.models.bundle import Bundle

__all__ = ["Recording", "Report", "analyze"]


def analyze(recording: Recording, bundle: "Bundle | None" = None, *, live: bool = False) -> Report:
    """Stage a recording of any length, find its events, and say what the evidence supports.

    Args:
        recording: The night's signals, as `read_recording` gives them.
        bundle: The model; by default the one that ships with Nightwave.
        live: Stage each epoch from its past alone, as the realtime service does.

    Returns:
        The report. A poor or short recording is no error: its figures are withheld, and `reasons`
        says why.
    """
    bundle, model, borrowed = _model(bundle, "live" if live else "stager")
    night = judge(recording)
    epochs = stage(night, bundle, live=live)
    found = find_events(night, epochs, bundle.events)
    measured = measure(night, epochs, found, model, borrowed, live=live)
    return measured.scored(measured.hypnogram, measured.events)


def _model(bundle: "Bundle | None", role: Role) -> tuple["Bundle", ModelSummary, list[str]]:
    """The bundle to use, its name in the report, and warnings where another does some work."""
    from nightwave.models.bundle import bundled

    work: dict[Role, str] = {role: "Stages", "events": "Events"}
    if bundle is None or not work.keys() & bundle.networks.keys():
        bundle = bundled()
    card = bundle.card
    borrowed = [
        f"{what} come from the bundled model {bundled().card.name}, not from {card.name}."
        for needed, what in work.items()
        if needed not in bundle.networks
    ]
    model = ModelSummary(name=card.name, version=card.version, verdict=card.verdict)
    return bundle, model, borrowed
