"""The report on one recording."""

from collections.abc import Mapping

from ccqnet.block import Block
from ccqnet.edge_runtime.common.events import sentence
from ccqnet.edge_runtime.health.reading import lines_of
from ccqnet.edge_runtime.judges.diagnosis.finding import PLACES, Finding
from ccqnet.edge_runtime.report import document as doc
from ccqnet.edge_runtime.report import signals as shown
from ccqnet.edge_runtime.windows.vibration import MachineClass

_REPLACE = "Plan to replace the bearing. Measure it regularly until then, to see how fast the damage grows."
_OVERLAP = doc.tag(
    "p", "A defect's harmonics and sidebands often fall where another's lines would be.", kind="kind"
)
_LIMITS = (
    "How bad it is, and since when. That takes regular recordings, and the command ccqnet trend.",
    "That a bearing is sound. Ball and cage defects, and damage that has spread, may show no lines.",
    "Whose vibration it is. A neighbour of the same type on the same shaft strikes at the same rates.",
    "Faults of the shaft, such as unbalance. Those are judged against a baseline.",
)


def diagnosis_report(
    machine: str,
    finding: Finding,
    signals: Mapping[str, Block | None],
    *,
    machine_class: MachineClass | None = None,
    settings: Mapping[str, str] | None = None,
) -> str:
    """`signals` are some seconds of each axis."""
    lines = lines_of(finding)
    found = lines if lines and lines != "unplaced" else None
    if lines:
        colour, headline, action = "damaged", f"Damaged, {PLACES[found]}" if found else "Damaged", _REPLACE
        wrong = f"A defect on the bearing's {PLACES[found]}." if found else "A bearing defect, not placed."
    elif finding.finding == "healthy":
        colour, headline, wrong = "normal", "No defect found", "Nothing that this recording shows."
        action = "No action is needed. Keep the recording, to compare later ones with."
    else:
        colour, headline, wrong = "learning", "Undecided", "This recording does not tell."
        action = "Check the speed, the sample rate and the bearing's type, and record again for longer."
    rows = {
        "What is wrong": wrong,
        "What to do": doc.tag("b", action),
        "Since when": "Not known from one recording.",
        "Why": sentence(finding.sentence),
    }
    defect_hz = shown.lines_at(finding, {}, found)
    top_hz = shown.envelope_top_hz(defect_hz, finding.rpm)
    envelope = finding.spectrum and shown.envelope_figure(
        "", finding.spectrum, None, defect_hz, found, top_hz
    )
    evidence = [
        (
            PLACES[defect],
            f"{each.expected_hz:.1f}",
            f"{each.found_hz:.1f}" if each.harmonics else "-",
            " ".join(map(str, each.harmonics)) or "none",
            f"{each.level_db:.0f}",
        )
        for defect, each in finding.evidence.items()
    ]
    heads = ("defect", "expected, Hz", "found, Hz", "harmonics seen", "dB over the floor")
    pieces = {axis: shown.usable(signal) for axis, signal in signals.items()}
    spectra = (
        doc.section(
            f"Spectrum, axis {axis}" if len(pieces) > 1 else "Spectrum",
            shown.spectrum_figures(now, (), defect_hz, found, finding.rpm),
        )
        for axis, now in pieces.items()
        if now
    )
    return doc.page(
        "Bearing diagnosis report",
        machine,
        doc.verdict(colour, headline, rows),
        doc.section(
            "Envelope spectrum", envelope or "", doc.table(heads, evidence), _OVERLAP if found else ""
        ),
        *spectra,
        shown.levels_section(pieces, machine_class, finding.rpm),
        doc.section("Settings", doc.facts(settings) if settings else ""),
        doc.section("What this evidence cannot show", doc.bullets(_LIMITS)),
    )
