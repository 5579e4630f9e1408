"""Findings, and the parts of their sentences."""

from collections.abc import Sequence

from ccqnet.bearing import Defect, counts_that_fit
from ccqnet.dsp.survey import Survey
from ccqnet.dsp.suspects import Suspect
from ccqnet.edge_runtime.judges.diagnosis.finding import PLACES, Finding


def listed(words: Sequence[str], conjunction: str) -> str:
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}" if len(words) > 1 else words[0]


def place_of(suspect: Suspect) -> str:
    assert suspect.defect is not None
    return PLACES[suspect.defect]


def lines_of(found: Survey, suspect: Suspect) -> str:
    count = int(suspect.best.present[1:].sum())
    harmonics = f" and {count} harmonic{'s' if count > 1 else ''}" if count else ""
    hz = suspect.order * found.shaft_hz
    return f"{hz:.1f} Hz{harmonics}, {suspect.best.levels_db.max():.0f} dB above the floor"


def described(found: Survey, suspect: Suspect) -> str:
    return f"{place_of(suspect)}: {lines_of(found, suspect)}"


def counts_of(race: Defect, order: float) -> str:
    return f"{listed([str(count) for count in counts_that_fit(race, order)], 'or')} rolling elements"


def named(found: Survey, suspect: Suspect, sentence: str, confidence: float) -> Finding:
    assert suspect.defect is not None
    if not found.speed_confirmed:
        sentence += " (at the stated speed, which the spectrum does not confirm)"
    return Finding(
        finding=suspect.defect, damaged=True, confidence=confidence, sentence=sentence, strikes=True
    )


def unplaced(why: str, confidence: float, headline: str = "damaged, place unclear") -> Finding:
    sentence = f"{headline}: {why}"
    return Finding(finding="undecided", damaged=True, confidence=confidence, sentence=sentence, strikes=True)


def undecided(why: str, *, strikes: bool = False) -> Finding:
    return Finding(finding="undecided", confidence=0.0, sentence=f"undecided: {why}", strikes=strikes)
