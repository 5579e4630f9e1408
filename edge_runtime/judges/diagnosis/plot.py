"""Draws the envelope spectrum as an analyst reads it."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from ccqnet.bearing import Defect
from ccqnet.dsp.suspects import HARMONICS
from ccqnet.edge_runtime.judges.diagnosis.finding import PLACES, Finding, Spectrum
from ccqnet.errors import ConfigError, require
from ccqnet.files import atomic_path

_PLAIN_ORDERS = 25  # shown where there is no defect to mark
_FORMATS = (".png", ".svg", ".pdf")
# Distinct also to the colour-blind.
_COLOURS: dict[Defect, str] = {"inner": "#d55e00", "outer": "#0072b2", "ball": "#009e73", "cage": "#cc79a7"}


def check_plot(path: Path) -> None:
    """Refuse a picture that cannot be drawn, before the work is done."""
    if path.suffix.lower() not in _FORMATS:
        raise ConfigError(f"{path}: is no name for a picture; end it in {', '.join(_FORMATS)}")
    require("matplotlib", "plot", "--plot")


def _draw(panel: Any, spectrum: Spectrum, shaft_hz: float, top_hz: float, top_db: float) -> None:
    turns, shown = np.arange(shaft_hz, top_hz, shaft_hz), spectrum.hz <= top_hz
    panel.plot(turns, np.full(len(turns), 0.96 * top_db), "v", color="0.45", ms=4, label="shaft harmonics")
    panel.plot(spectrum.hz[shown], spectrum.level_db[shown], color="0.1", lw=0.6)
    panel.set(xlim=(0, top_hz), ylim=(0, top_db), ylabel="dB above floor")
    panel.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=3, fontsize=8, frameon=False)


def save_plot(finding: Finding, title: str, path: Path) -> None:
    """One panel for each defect, with its harmonics and sidebands marked on the same spectrum."""
    spectrum = finding.spectrum
    assert spectrum is not None and finding.rpm is not None
    shaft_hz, evidence = finding.rpm / 60, finding.evidence
    cage_hz = evidence["cage"].expected_hz if "cage" in evidence else 0.4 * shaft_hz
    # A defect that moves through the load zone is modulated at the rate at which it does so.
    sidebands = {"inner": ("shaft", shaft_hz), "ball": ("cage", cage_hz)}
    figure = require("matplotlib.figure", "plot", "--plot").Figure(
        (11, 1.3 + 1.8 * max(1.5, len(evidence))), layout="constrained"
    )
    panels = figure.subplots(max(1, len(evidence)), squeeze=False)[:, 0]
    top_db = max(25, 1.3 * float(spectrum.level_db.max()))
    if not evidence:
        _draw(panels[0], spectrum, shaft_hz, min(spectrum.hz[-1], _PLAIN_ORDERS * shaft_hz), top_db)
    for panel, (name, lines) in zip(panels, evidence.items(), strict=False):
        colour, hz = _COLOURS[name], lines.found_hz if name == finding.finding else lines.expected_hz
        top_hz = (HARMONICS + 0.6) * hz
        harmonics = hz * np.arange(1, HARMONICS + 1)
        panel.vlines(harmonics, 0, top_db, colour, lw=3, alpha=0.35, label=f"{hz:.1f} Hz and harmonics")
        if name in sidebands:
            source, step_hz = sidebands[name]
            places = (harmonics[:, None] + step_hz * np.array([-2, -1, 1, 2])).ravel()
            panel.vlines(places, 0, 0.75 * top_db, colour, ":", lw=1, label=f"{source} sidebands")
        _draw(panel, spectrum, shaft_hz, top_hz, top_db)
        panel.set_title(
            f"{PLACES[name]}: probability of damage {lines.probability:.2f}",
            loc="left",
            color=colour,
            fontsize=10,
            fontweight="bold" if name == finding.finding else "normal",
        )
    low_hz, high_hz = spectrum.band_hz
    panels[-1].set_xlabel(
        f"Hz in the envelope of the band {low_hz:.0f}–{high_hz:.0f} Hz, at {finding.rpm:.0f} rpm"
    )
    figure.suptitle(f"{title}\n{textwrap.fill(finding.sentence, 120)}", fontsize=11, parse_math=False)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=110)
