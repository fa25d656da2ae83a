"""Whether the tables of a data folder can be true together. See docs/evidence/checks.md."""

from bayespop.data.check.finding import Finding
from bayespop.data.check.spans import coverage
from bayespop.data.check.verdict import doubts, findings, projections, require_sound

__all__ = ["Finding", "coverage", "doubts", "findings", "projections", "require_sound"]
