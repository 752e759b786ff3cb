"""Settings that settle what an exported file leaves ambiguous."""

from pumpscope.station.fields import Section


class ExportSettings(Section):
    """The `[export]` table."""
