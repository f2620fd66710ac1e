"""Charts of a probability of failure: over the loads' size, and of the fits that it rests on."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from fxto.micro.flaws.laws import Law, Pores
from fxto.micro.flaws.population import Population
from fxto.output.charts import BLUE, GREY, ORANGE, RED, png
from fxto.output.tables import labelled


def load_curve(summary: Mapping[str, Any], name: str) -> bytes:
    """The probability against a factor on all loads, with the check's interval and the limits."""
    found, real = summary["failure"][name], summary["verified"][name]
    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes, (low, high) = figure.subplots(), real["interval"]
    axes.semilogy(found["load_factors"], found["probabilities"], color=BLUE)
    spans = [[real["value"] - low], [high - real["value"]]]
    axes.errorbar(1, real["value"], spans, fmt="o", color=ORANGE, capsize=4, label="as stated")
    for limit in summary["constraints"]:
        if limit["name"] == name:
            axes.axhline(limit["limit"], color=RED, ls="--", lw=1, label="limit")
    axes.set(xlabel="factor on the loads", ylabel=name.replace("_", " "), ylim=(1e-12, 2))
    return _finished(figure, axes)


def probability_plot(summary: Mapping[str, Any], population: Population) -> bytes:
    """The measurements on axes where their law is a line, as far as the part needs it."""
    assert population.fit
    fit, law, units = population.fit, population.law, summary["units"]
    described = (it for found in summary["failure"].values() for it in found["flaws"])
    own = next(it for it in described if it["key"] == population.key)
    needed = own["critical_size" if isinstance(law, Pores) else "stress"]
    values = np.concatenate([it.values for it in fit.series] + [[needed]] * bool(needed))
    line = np.geomspace(values.min(), values.max(), 100)

    def counts(law: Law) -> np.ndarray:
        if isinstance(law, Pores):
            return np.exp((law.location - line) / law.scale)
        return (line / law.strength) ** law.modulus

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    band = np.quantile(counts(fit.draws), [0.025, 0.975], axis=0)
    axes.fill_between(line, *band, color=GREY, alpha=0.3, lw=0, label="95% interval")
    axes.semilogy(line, counts(law), color="black", lw=1, label="fitted law")
    for series in fit.series:
        axes.plot(series.values, series.counts, ".", ms=4, label=series.label)
    if needed:
        axes.axvline(needed, color=RED, ls="--", lw=1, label="what decides in the part")
    if isinstance(law, Pores):
        names = labelled("√area", units["length"]), f"larger pores in a volume of {law.size:.4g}"
    else:
        size = f"{'an area' if law.on_surface else 'a volume'} of {law.size:.4g}"
        names = labelled("stress", units["stress"]), f"−ln(1 − P) for {size}"
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 4, 5, 7)))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_xlabel(names[0], parse_math=False)
    axes.set(ylabel=names[1], title=population.key)
    return _finished(figure, axes)


def _finished(figure: Figure, axes: Any) -> bytes:
    axes.legend(frameon=False)
    axes.spines[["top", "right"]].set_visible(False)
    return png(figure)
