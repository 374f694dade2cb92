"""What a scan goes through after the parser, such as a conversion from degrees."""

from collections.abc import Callable

from tracker.errors import Refusal
from tracker.jit.bundles import Bundle
from tracker.messages import Message
from tracker.readings.scan import Scan


class Stage(Bundle):
    """A subclass adds its constants."""

    counts_rows = False
    """Whether it allows fewer rows than the limits do, and so words that refusal too."""

    apply: Callable[[Scan], int]
    """Fill in or check the calibrated values. Returns 0, or else a fault of its own numbering."""

    def refusal(self, fault: int, scan: Scan, message: Message) -> Refusal:
        """The words for what `apply` has returned."""
        raise NotImplementedError
