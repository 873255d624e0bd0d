"""A cell as it is ready to be fitted: the traces that were chosen, and what is known of the rig."""

from dataclasses import dataclass, field
from typing import Any

from fracable.readers.recordings.trace_file import Clamp
from solver import Samples

Interval = tuple[float, float]

RA_OHM_CM = (50.0, 500.0)
"""The default range of Ra. One electrode seldom determines Ra, so without bounds it drifts far off."""


@dataclass(frozen=True, kw_only=True)
class PreparedTrace:
    """One sweep, or the mean of some repeats. Its times are in ms, and none is negative."""

    name: str
    samples: Samples
    """As recorded: in mV, or under voltage clamp in nA. They cover the baseline and the window."""
    stimulus: Samples | str
    """The change from the holding level: in nA, or under voltage clamp in mV. It is 0 until its onset."""
    baseline: Interval
    window: list[Interval]


@dataclass(frozen=True, kw_only=True)
class PreparedCell:
    """All that the fit of one cell needs."""

    name: str
    clamp: Clamp
    traces: list[PreparedTrace]
    rest_mv: float
    """The voltage before the stimulus: the baseline, or under voltage clamp the holding potential."""
    filter_hz: float | None = None
    bridge_mohm: float | None = None
    """The bridge balance that the file states. The fit finds the series resistance that is left over."""
    morphology: dict[str, Any] | None = None
    """A problem's `morphology`, with its samples."""
    regions: list[dict[str, Any]] = field(default_factory=list)
    ra_ohm_cm: Interval = RA_OHM_CM
    """The range that the axial resistivity keeps to."""
