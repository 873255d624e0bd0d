"""From the files of a rig to a table of cells.

`selection` decides what to fit, with the help of `roles` (the clamp and the columns), `stimulus` and
`sweeps`. Its outcome is a `PreparedCell`, which `model` fits. `study` runs that as a job.
"""

from fracable.studies.characterize.result import CharacterizeResult
from fracable.studies.characterize.study import CharacterizeStudy

__all__ = ["CharacterizeResult", "CharacterizeStudy"]
