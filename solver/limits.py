"""Bounds on the size of a problem, checked before anything large is allocated."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The largest problem that is accepted.

    Pass it as `Problem.model_validate(document, context={"limits": Limits(...)})`.
    The service reads each field from the setting of the same name, which a refusal quotes.
    """

    max_expression_length: int = 10_000
    max_expression_depth: int = 100
    max_nodes: int = 17_000_000
    max_nt: int = 10_000_000
    max_steps: int = 2_000_000
    """The steps that `radau` may take on one mesh."""
    max_stored_values: int = 1_000_000_000
    max_morphology_samples: int = 1_000_000
    max_job_memory_bytes: int = 4_000_000_000
    """An error estimate that would not fit is left out, and recorded stimuli that would not are refused."""

    def quote(self, field: str) -> str:
        return f"the limit is {getattr(self, field):,} (FRACABLE_{field.upper()})"


DEFAULT_LIMITS = Limits()
