"""Marker files, streamed in chunks, and the maps, pedigrees and matrices that go with them. Private."""


def sidecars(name: str) -> tuple[str, ...]:
    """Return the files that a named file brings with it: the `.bim` and `.fam` of a PLINK `.bed`."""
    stem, dot, suffix = name.rpartition(".")
    if not dot or suffix.lower() != "bed":
        return ()
    return (f"{stem}.BIM", f"{stem}.FAM") if suffix.isupper() else (f"{stem}.bim", f"{stem}.fam")
