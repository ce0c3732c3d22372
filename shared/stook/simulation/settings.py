"""What a simulated network looks like. The command's help reads it, so it imports little."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

from stook._errors import InputError

MAX_VALUES = 50_000_000


def _setting(default: float, text: str, *, least: float = 0, most: float = math.inf) -> Any:
    """Return a field with its text for the help and its range."""
    return field(default=default, metadata={"least": least, "most": most, "help": text})


@dataclass(frozen=True)
class Settings:
    """The size of the network, and the standard deviation of each effect, around a mean of 10."""

    sites: int = _setting(6, "sites, each with one trial a year", least=1)
    years: int = _setting(1, "years", least=1, most=1000)
    zones: int = _setting(1, "zones that the sites are dealt into", least=1)
    entries: int = _setting(24, "genotypes in each trial", least=2)
    reps: int = _setting(3, "replicates", least=1)
    block_size: int = _setting(
        6, "plots in an incomplete block of an α-design; 0 for complete blocks"
    )
    replaced: float = _setting(1 / 3, "share of the entries that is replaced each year", most=1)
    pool: int = _setting(
        0, "genotypes on test in a year, from which each trial draws its entries; 0 for the entries"
    )
    controls: int = _setting(0, "genotypes that are in every trial, marked as controls")
    traits: int = _setting(1, "traits, drawn independently", least=1, most=1000)
    markers: int = _setting(
        0, "markers; a tenth of them, 50 at most, make up the genotypes' effects"
    )
    missing: float = _setting(0.0, "share of plots without a value", most=1)
    gain: float = _setting(0.0, "genetic gain for each later year of entry", least=-math.inf)
    genotype_sd: float = _setting(0.6, "genotypes")
    environment_sd: float = _setting(1.0, "sites and site-years; half as much for zones and years")
    interaction_sd: float = _setting(0.25, "genotypes with zones, sites, years and site-years")
    block_sd: float = _setting(0.3, "replicates and incomplete blocks")
    field_sd: float = _setting(0.0, "an AR1×AR1 trend in the field, with correlations of 0.8")
    error_sd: float = _setting(0.5, "plot errors in the median trial")
    seed: int = _setting(1, "seed of the random numbers")
    treatments: int = _setting(1, "treatments, on the main plots of a split plot", least=1, most=8)

    def __post_init__(self) -> None:
        self._check_ranges()
        if self.zones > self.sites or self.controls > self.entries or 0 < self.pool < self.entries:
            message = (
                "There cannot be more zones than sites, controls than entries, "
                "or entries than the pool holds."
            )
            raise InputError(message, "BAD_USAGE")
        self._check_size()

    @property
    def on_test(self) -> int:
        """The number of genotypes in one year."""
        return self.pool or self.entries

    @property
    def turnover(self) -> int:
        """The number of genotypes that are new in each year after the first."""
        return min(round(self.replaced * self.on_test), self.on_test - self.controls)

    @property
    def genotypes(self) -> int:
        """The number of genotypes in all the years."""
        return self.on_test + self.turnover * (self.years - 1)

    def _check_ranges(self) -> None:
        for setting in fields(self):
            value = getattr(self, setting.name)
            least = setting.metadata["least"]
            most = setting.metadata["most"]
            if least <= value <= most and math.isfinite(value):
                continue
            if math.isfinite(most):
                wanted = f"from {least} to {most}"
            else:
                wanted = f"a number of {least} or more"
            flag = setting.name.replace("_", "-")
            raise InputError(f"{flag} must be {wanted}, not {value}.", "BAD_USAGE")

    def _check_size(self) -> None:
        plot_values = self.sites * self.years * self.entries * self.reps * self.traits
        plot_values *= self.treatments
        genotype_values = self.genotypes * max(self.markers, self.sites, self.years)
        values = max(plot_values, genotype_values)
        if values > MAX_VALUES:
            message = f"That is {values:,} values, and the limit is {MAX_VALUES:,}."
            raise InputError(message, "LIMIT_EXCEEDED")


SEASON = Settings(
    sites=6,
    years=3,
    zones=2,
    entries=18,
    reps=2,
    block_size=0,
    replaced=0.2,
    controls=3,
    traits=6,
    missing=0.01,
    gain=0.15,
    interaction_sd=0.15,
    error_sd=0.35,
    treatments=2,
)
"""What `--season` starts from."""
