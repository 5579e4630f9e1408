"""A run's report: one HTML file that needs no network and runs no script."""

import io
import json
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from ccqnet.training.splits import name_some

Metrics = dict[str, Any]

_LARGEST_MATRIX = 40  # classes; beyond it a list of the confusions reads better
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 62rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin: 2rem 0 .4rem; font-size: 1.15rem } p { margin: .4rem 0 }
.note { color: #55606e } .scroll { overflow-x: auto; overflow-wrap: normal }
.warning { background: #fff6e0; border-left: 4px solid #c98a00; padding: .5rem .8rem; margin-top: .8rem }
.scores { display: flex; flex-wrap: wrap; gap: .7rem; margin: 1rem 0 }
.scores div { flex: 1 1 8rem; border: 1px solid #d5dae1; border-radius: 6px; padding: .6rem .8rem }
.scores b { display: block; font-size: 1.5rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #e3e7ec; text-align: right }
th:first-child { text-align: left } tbody th { font-weight: normal }
.matrix td { text-align: center; min-width: 2rem; padding: .25rem }
.matrix thead th + th { writing-mode: vertical-rl; text-align: right; font-weight: normal; padding: .4rem }
svg { width: 100%; height: auto } pre { white-space: pre-wrap; font-size: .85rem }
"""


def _percent(fraction: float | None) -> str:
    return "–" if fraction is None else f"{100 * fraction:.2f} %"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "".join(f"<th>{escape(text)}</th>" for text in header)
    body = "".join(
        f"<tr><th>{escape(str(first))}</th>{''.join(f'<td>{escape(str(cell))}</td>' for cell in rest)}</tr>"
        for first, *rest in rows
    )
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def left_out_title(scores: Metrics) -> str:
    subject = "bearings" if scores["what"] == "bearings" else "a speed"
    return f"{subject} left out of training ({name_some(scores['which'])})"


def _headlines(metrics: Metrics) -> str:
    """What was left out of training comes first, since the next bearing is the one that matters."""
    if "left_out" not in metrics:
        return _headline(metrics["test"], "single test windows")
    parts = [(f"On {left_out_title(scores)}", scores) for scores in metrics["left_out"]]
    lacking = [
        advice
        for what, advice in (
            ("bearings", "two bearings or more of each fault, named in the bearing column"),
            ("speed", "every class at two speeds or more"),
        )
        if all(scores["what"] != what for scores in metrics["left_out"])
    ]
    advice = f'<p class="note">For a score on what it never met, record {", and ".join(lacking)}.</p>'
    return "".join(
        f"<h2>{escape(title)}</h2>{_headline(scores, 'test stretches of 16 to 64 turns')}"
        for title, scores in (*parts, ("On all test recordings", metrics["test"]))
    ) + (advice if lacking else "")


def _headline(test: Metrics, of_what: str) -> str:
    figures = {
        "test accuracy": _percent(test["accuracy"]),
        "macro F1": f"{test['macro_f1']:.3f}",
        "MCC": f"{test['mcc']:.3f}",
        "healthy false-alarm rate": _percent(test.get("false_alarm_rate")),
        "faults taken for healthy": _percent(test.get("missed_fault_rate")),
    }
    cards = "".join(f"<div><b>{value}</b>{name}</div>" for name, value in figures.items())
    return (
        f'<div class="scores">{cards}</div><p class="note">Of {test["windows"]:,} {of_what}, which '
        "may overlap each other. An alarm needs a sustained fault, so it is rarer than a wrong window.</p>"
    )


def _curves(metrics: Metrics) -> str:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3), layout="constrained")
    loss, accuracy = figure.subplots(1, 2)
    column = {key: [point[key] for point in metrics["history"]] for key in metrics["history"][0]}
    loss.plot(column["step"], column["training_loss"], ".-", label="training: whole loss")
    loss.plot(column["step"], column["validation_loss"], ".-", label="validation: cross-entropy")
    accuracy.plot(column["step"], [100 * value for value in column["validation_accuracy"]], ".-", color="C1")
    for axes, name in ((loss, "loss"), (accuracy, "validation accuracy, %")):
        axes.axvline(metrics["kept_step"], color="grey", linestyle=":", label="kept checkpoint")
        axes.set(xlabel="step", ylabel=name, xlim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)
    accuracy.set_ylim(min(accuracy.get_ylim()[0], 95), 100.2)
    loss.legend(frameon=False)
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]


def _confusion(metrics: Metrics) -> str:
    labels, matrix = metrics["labels"], metrics["test"]["confusion"]
    if len(labels) > _LARGEST_MATRIX:
        wrong = [
            (labels[i], labels[j], n)
            for i, row in enumerate(matrix)
            for j, n in enumerate(row)
            if n and i != j
        ]
        return _table(("true class", "taken for", "windows"), sorted(wrong, key=lambda row: -row[2])[:100])

    def cell(count: int, total: int, right: bool) -> str:
        colour = "46 125 200" if right else "214 69 50"
        shade = f' style="background: rgb({colour} / {0.12 + 0.45 * count / total:.2f})"' if count else ""
        return f"<td{shade}>{count or '·'}</td>"

    head = "".join(f"<th>{escape(label)}</th>" for label in labels)
    body = "".join(
        f"<tr><th>{escape(label)}</th>{''.join(cell(n, sum(row), i == j) for j, n in enumerate(row))}</tr>"
        for i, (label, row) in enumerate(zip(labels, matrix, strict=True))
    )
    return (
        '<div class="scroll"><table class="matrix"><thead><tr><th>true ↓ &nbsp; taken for →</th>'
        f"{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )


def _recall(metrics: Metrics) -> str:
    return _table(
        ("class", "training windows", "validation recall", "test recall"),
        (
            (
                label,
                f"{count:,}",
                *(_percent(metrics[split]["recall"][label]) for split in ("validation", "test")),
            )
            for label, count in metrics["data"]["training_windows"].items()
        ),
    )


def _robustness(metrics: Metrics) -> str:
    columns = {
        "accuracy": "accuracy",
        "false_alarm_rate": "healthy false-alarm rate",
        "missed_fault_rate": "faults taken for healthy",
        "novel_rate": "called unfamiliar",
    }
    return _table(
        ("a sample of the test windows with", *columns.values()),
        (
            (condition, *(_percent(result.get(key)) for key in columns))
            for condition, result in metrics["robustness"].items()
        ),
    )


def _recordings(metrics: Metrics) -> str:
    return _table(
        ("file", "class", "bearing", "rate, Hz", "train, s", "validation, s", "test, s"),
        (
            (
                *(recording[key] or "–" for key in ("file", "label", "bearing")),
                f"{recording['rate_hz']:g}",
                *(f"{seconds:.1f}" if seconds else "–" for seconds in recording["seconds"].values()),
            )
            for recording in metrics["data"]["recordings"]
        ),
    )


def render_report(metrics: Metrics) -> str:
    """`metrics` is what metrics.json holds."""
    name, settings = escape(metrics["name"]), metrics["settings"]
    sections = {
        "Learning curves": _curves(metrics),
        "Confusion matrix of the test windows": _confusion(metrics),
        "Recall of each class": _recall(metrics),
        "Robustness": _robustness(metrics),
        "Recordings": _recordings(metrics),
        "Settings": f"<details><pre>{escape(json.dumps(settings, indent=2))}</pre></details>",
    }
    summary = (
        f"Recipe {settings['recipe']['name']}, seed {settings['seed']}: {metrics['parameters']:,} "
        f"parameters, {metrics['steps']:,} steps, {metrics['rate_hz']:g} Hz. Confidence is calibrated on the "
        f"validation windows (temperature {metrics['temperature']:.2f})."
    )
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{name}: training report</title><style>{_STYLE}</style>",
            f'<h1>{name}</h1><p class="note">{escape(summary)}</p>',
            *(f'<p class="warning"><b>Warning:</b> {escape(text)}.</p>' for text in metrics["warnings"]),
            _headlines(metrics),
            *(f"<h2>{title}</h2>{content}" for title, content in sections.items()),
            "</html>\n",
        ]
    )
