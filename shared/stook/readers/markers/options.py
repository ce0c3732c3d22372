"""The plan's `[markers]` table."""

from typing import Literal

from pydantic import Field

from stook._options import FileName, Options

MAX_PLOIDY = 32


class MarkerOptions(Options):
    """The markers or other relationships, and how the genotype means are weighted."""

    file: FileName | None = None
    pedigree: FileName | None = None
    kinship: FileName | None = None
    map: FileName | None = None
    ploidy: int | None = Field(None, ge=1, le=MAX_PLOIDY)
    coding: Literal["dosage", "dart"] | None = None
    """What 0, 1 and 2 mean in a table, where its columns do not show it."""
    missing: tuple[str, ...] = ()
    """Further spellings of a missing call."""
    min_maf: float = Field(0.05, ge=0, le=0.5)
    max_missing: float = Field(0.01, ge=0, le=1)
    weights: Literal["full", "smith", "none"] = "full"
    residual: bool = True
    blend: float = Field(0.05, ge=0, le=1)
    """The pedigree's share in the relationships of genotyped individuals, in single-step H."""
    inbred: Literal["none", "all", "parents"] = "none"
    """Who in the pedigree is a fully inbred line. `parents` suits trials of hybrids."""
