"""What the analysis of a station's newest readings tells of those to come."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Outlook:
    horizon: int
    """The time of the newest reading. Nothing later is judged."""
    due: int | None = None
    """A reading of this time or later may complete a delay that is running."""
    watchful_for: int | None = None
    """The shortest delay, in ms, of the alarms that no change of a contact gives away."""
    silent_from: int | None = None
    """When the readings stop holding, if no more come. None where they are logged only on change."""
    standing: tuple[str, ...] = ()
    """The keys of the active points whose condition held when it was last known."""
