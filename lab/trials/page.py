"""The report as one HTML page that needs no other file, script or network."""

from collections.abc import Sequence
from importlib import resources

from coopsense.common.text import plural
from coopsense.lab.trials import charts, markup
from coopsense.lab.trials.page_events import events_section, location_section
from coopsense.lab.trials.rates import Rate, rate_of
from coopsense.lab.trials.results import Results, Summary
from coopsense.lab.trials.schedule import level_text
from coopsense.lab.trials.svg import safe
from coopsense.lab.trials.truth import Epochs
from coopsense.lab.trials.wording import NOTHING, duration, percent, span

_DROPOUTS_SHOWN = 10
_INTERVAL = "95% interval"
_SWITCHED_BY = {"commands": "commands", "prompt": "a person", "emulator": "the emulator"}


def render_page(epochs: Epochs, results: Results) -> str:
    summary = results.summary
    style = resources.files(__package__).joinpath("report.css").read_text("utf-8")
    facts = (
        f"{summary.start[:19].replace('T', ' ')} UTC",
        duration(summary.duration_s),
        plural(summary.nodes, "node"),
        f"channel {summary.channel}" if summary.channel else "the whole band",
        f"epochs of {duration(summary.epoch_s)}",
        f"switched by {_SWITCHED_BY[epochs.header.switched_by]}",
    )
    warnings = "".join(f"<li>{safe(warning)}</li>" for warning in summary.warnings)
    parts = [
        f'<header><p class="kind">coopsense trial</p><h1>{safe(summary.title)}</h1>'
        f"<p>{safe(' · '.join(facts))}</p></header>",
        _cards(summary),
        f"<aside><h2>Read this first</h2><ul>{warnings}</ul></aside>" if warnings else "",
        _timeline(epochs),
        f'<div class="pair">{_false_alarms(results)}{_detection(results)}</div>',
        _levels(results),
        events_section(results),
        location_section(epochs.scene, results),
        _nodes(results),
        f'<div class="pair">{_roc(results)}{_delays(results)}</div>',
        _dropouts(results),
        _method(epochs, summary),
    ]
    body = "\n".join(parts)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
        f"<title>{safe(summary.title)}: coopsense trial</title>\n<style>\n{style}</style></head>\n"
        f"<body><main>\n{body}\n</main></body></html>\n"
    )


def _cards(summary: Summary) -> str:
    def card(name: str, value: str, lines: Sequence[str], verdict: str = "") -> str:
        words = verdict.replace("_", " ")
        badge = f'<span class="badge {verdict}">{words}</span>' if verdict else ""
        notes = "".join(f"<p>{safe(line)}</p>" for line in lines)
        figure = f'<p class="value">{value}{badge}</p>'
        return f'<div class="card"><h2>{safe(name)}</h2>{figure}{notes}</div>'

    counts, level = summary.epochs, level_text(summary.pd_level, summary.unit)
    claimed = next(at for at in summary.levels if at.level == summary.pd_level)
    cards = (
        card(
            "False alarms",
            percent(summary.pfa_measured),
            [f"promised {percent(summary.pfa)}", f"interval {span(summary.pfa_interval)}"],
            summary.pfa_verdict,
        ),
        card(
            "Detection",
            percent(summary.pd_measured),
            [
                f"claimed {percent(summary.pd_target)} at {level}",
                f"interval {span(summary.pd_interval)}",
            ],
            summary.pd_verdict,
        ),
        card(
            "A typical node alone",
            percent(summary.pd_typical_node),
            [f"median at {level}", f"the best finds {percent(summary.pd_best_node)}"],
        ),
        card(
            "Delay to detection",
            duration(summary.delay_s),
            [
                f"median at {level}",
                f"{claimed.bursts_found:,} of {plural(claimed.bursts, 'burst')} found",
            ],
        ),
        card(
            "Dropouts",
            percent(rate_of(counts.dropouts, counts.total).rate),
            [f"{counts.dropouts:,} of {plural(counts.total, 'epoch')}", "had no decision"],
        ),
    )
    return f'<div class="cards">{"".join(cards)}</div>'


def _rate(rate: Rate) -> tuple[str, str]:
    return percent(rate.rate), f"<small>{span((rate.low, rate.high))}</small>"


def _meter(rate: Rate) -> str:
    return f'<span class="meter"><b style="width:{100 * (rate.rate or 0):.1f}%"></b></span>'


def _timeline(epochs: Epochs) -> str:
    figure = markup.figure(
        charts.timeline(epochs),
        ("on", "transmitter on, level above"),
        ("target", "threshold"),
        ("alarm", "false alarm"),
        ("guard", "left out"),
        ("dropout", "dropout"),
        style="scroll wide",
    )
    text = "The network says present wherever its evidence rises above the threshold."
    return markup.section("What happened", text, figure)


def _false_alarms(results: Results) -> str:
    summary = results.summary
    silent = summary.epochs.silent
    text = (
        f"{plural(summary.false_alarms, 'alarm')} in {plural(silent, 'silent epoch')}, "
        f"where the promise means {round(summary.pfa * silent, 1):,g} on average. "
        "Grey points judge the same epochs at other settings."
    )
    legend = (
        ("network", "as run, with its 95% interval"),
        ("hollow", "no alarm"),
        ("target", "as promised"),
    )
    return markup.section("False alarms", text, markup.figure(charts.calibration(results), *legend))


def _detection(results: Results) -> str:
    text = (
        "The share of epochs in which the signal was found. Each node alone is held to the "
        f"network's false-alarm rate of {percent(results.summary.pfa)}."
    )
    legend = (
        ("network", "all together"),
        ("typical", "median node"),
        ("node", "each node"),
        ("target", "claim"),
    )
    return markup.section(
        "Detection against power", text, markup.figure(charts.detection(results), *legend)
    )


def _levels(results: Results) -> str:
    summary = results.summary
    head = (
        "Level", "Epochs", "All together", _INTERVAL, "Median node", "Best node",
        "Bursts found", "Median delay", "Longest delay",
    )  # fmt: skip
    rows = (
        (
            safe(level_text(at.level, summary.unit)),
            f"{at.pd.epochs:,}",
            *_rate(at.pd),
            percent(at.pd_typical_node),
            percent(at.pd_best_node),
            f"{at.bursts_found:,} of {at.bursts:,}",
            duration(at.delay_s),
            duration(at.longest_delay_s),
        )
        for at in reversed(summary.levels)
    )
    bursts = max(len(results.bursts), 1)
    epochs = sum(burst.duration_s for burst in results.bursts) / bursts / summary.epoch_s
    text = (
        "A burst counts as found if any of its epochs says present. False alarms alone would "
        f"find {percent(1 - (1 - summary.pfa) ** epochs)} of bursts this long."
    )
    return markup.section("Level by level", text, markup.table(head, rows))


def _nodes(results: Results) -> str:
    summary = results.summary
    index = [at.level for at in summary.levels].index(summary.pd_level)
    counts = summary.epochs
    pd, alarms = summary.levels[index].pd, rate_of(summary.false_alarms, counts.silent)
    missed = f"{counts.dropouts:,}"
    rows = [("All together", _meter(pd), *_rate(pd), *_rate(alarms), "", missed, "")]
    for node in sorted(results.nodes, key=lambda node: -(node.pd[index].rate or 0)):
        rows.append(
            (
                safe(node.node),
                _meter(node.pd[index]),
                *_rate(node.pd[index]),
                *_rate(node.pfa),
                NOTHING if node.snr_db is None else f"{node.snr_db:.1f} dB",
                f"{node.missed_epochs:,}",
                safe(", ".join(f"{flag} ({count:,})" for flag, count in node.flags.items())),
            )
        )
    head = (
        "Node",
        "",
        "Detection",
        _INTERVAL,
        "False alarms",
        _INTERVAL,
        "SNR",
        "No data",
        "Flags",
    )
    text = (
        f"At {level_text(summary.pd_level, summary.unit)}. A node's rates cover the epochs in "
        "which it had data; the others are counted. The SNR is its own median estimate."
    )
    return markup.section(
        "Each node alone against all together", text, markup.table(head, rows, "nodes")
    )


def _roc(results: Results) -> str:
    level = level_text(results.summary.pd_level, results.summary.unit)
    text = (
        "What other thresholds would have found. They are set from the silent epochs, so the "
        "left end rests on a few alarms."
    )
    legend = (
        ("network", "all together"),
        ("typical", f"median node at {level}"),
        ("node", "chance"),
        ("target", "promise"),
    )
    return markup.section("ROC", text, markup.figure(charts.roc(results), *legend))


def _delays(results: Results) -> str:
    pairs = [(burst.heard_after_s, burst.delay_s) for burst in results.bursts]
    lags = sorted(heard - delay for heard, delay in pairs if heard and delay is not None)
    text = "From the switch to the end of the first epoch that says present."
    if lags:
        text += (
            f" That decision typically reached the trial {duration(lags[len(lags) // 2])} later."
        )
    legend = (("network", "each burst found, and the median"), ("target", "one epoch"))
    return markup.section(
        "Delay to detection", text, markup.figure(charts.delays(results), *legend)
    )


def _dropouts(results: Results) -> str:
    if not results.dropouts:
        return markup.section("Dropouts", "None: the network decided every epoch of the trial.", "")
    count = len(results.dropouts)
    longest = sorted(results.dropouts, key=lambda dropout: -dropout.epochs)[:_DROPOUTS_SHOWN]
    rows = (
        (f"{gap.start_s:,.6g} s", duration(gap.epochs * results.summary.epoch_s), safe(gap.reason))
        for gap in sorted(longest, key=lambda dropout: dropout.start_s)
    )
    text = (
        f"{plural(count, 'gap')}. Epochs without a decision count neither as "
        "silence nor as misses."
        f"{' These are the longest.' if count > _DROPOUTS_SHOWN else ''}"
    )
    return markup.section(
        "Dropouts", text, markup.table(("From", "Length", "Reason"), rows, "gaps")
    )


def _method(epochs: Epochs, summary: Summary) -> str:
    counts, header = summary.epochs, epochs.header
    columns = {
        "All epochs": counts.total,
        "Scored, transmitter off": counts.silent,
        "Scored, transmitter on": counts.signal,
        f"Left out, within {duration(summary.guard_s)} of a switch": counts.left_out,
        "Dropouts": counts.dropouts,
    }
    table = markup.table(list(columns), [[f"{count:,}" for count in columns.values()]])
    text = (
        f"The plan had {plural(header.bursts, 'burst')}, ordered by seed {header.seed}. Intervals "
        "are exact (Clopper-Pearson, 95%) for independent epochs. The promise is met if its "
        f"interval reaches down to {percent(summary.pfa)} and stays under "
        f"{percent(min(summary.pfa * header.claim.pfa_factor, 1))}; detection, if all of its "
        f"interval is above {percent(summary.pd_target)}."
    )
    return markup.section("How it was counted", text, table)
