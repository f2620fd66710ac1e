"""Warnings about the parts of a mesh file that fxto does not analyse."""

from collections.abc import Mapping

from fxto.formats.refusals import warn


def remark_on_connectors(counts: Mapping[str, int]) -> None:
    """Warn of rigid elements, springs, masses, contacts and the like, given their counts."""
    if counts:
        listed = ", ".join(f"{name} ({count:,})" for name, count in counts.items())
        warn(
            f"only the cells are analysed, so the structure lacks the deck's {listed}. "
            "Put supports, loads or fixed parts in their place"
        )


def remark_on_midside_nodes() -> None:
    """Warn that cells of higher order are solved at first order."""
    warn(
        "the mid-side nodes of its cells only give their shape, and it is solved at first order. "
        "A mesh that was sized for second order then comes out too stiff, in bending by several "
        "times; use smaller cells, or raise verify.refinements"
    )
