"""The job of `detect`: from recordings to decisions, events, and the files that show them."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coopsense.common import values
from coopsense.common.errors import CoopsenseError, import_extra
from coopsense.common.ledger import Ledger
from coopsense.common.options import OUTPUT, RECORDINGS, collect, option, options_of
from coopsense.common.text import plural
from coopsense.fusion.decider import Decider
from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.location.locator import Locator
from coopsense.fusion.location.options import SiteOptions
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.rule import Rule
from coopsense.node.pipeline import PipelineOptions
from coopsense.node.sources.files.options import FileOptions, Say
from coopsense.offline.cores import MAX_WORKERS
from coopsense.offline.nodes import AS_LOGGED, Given, OfflineNodes
from coopsense.offline.summary import Summary

if TYPE_CHECKING:
    from coopsense.offline.annotations import Annotations
    from coopsense.offline.drawing.picture_file import PictureFile


@dataclass(frozen=True)
class JobOptions(SiteOptions):
    files: FileOptions = field(default_factory=FileOptions)
    pipeline: PipelineOptions = AS_LOGGED
    rule: Rule = field(default_factory=Rule)
    tracking: EventOptions = field(default_factory=EventOptions)
    epochs: int | None = option(
        "--epochs", values.count("E"), OUTPUT, "Stop after deciding E epochs."
    )
    annotate: Path | None = option(
        "--annotate",
        values.FILE,
        OUTPUT,
        "Add the transmissions to this .sigmf-meta file as annotations. It is made if need be, "
        "and keeps all that it holds.",
    )
    plot: Path | None = option(
        "--plot",
        values.FILE,
        OUTPUT,
        "Draw the recordings and the decisions into this .png, .svg or .pdf file.",
    )
    workers: int = option(
        "--workers",
        values.count("N", MAX_WORKERS),
        RECORDINGS,
        "Sense long recordings in up to N processes.",
        default=1,
        default_text="one for each core",
    )

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "JobOptions":
        return collect(cls, given)


JOB_OPTIONS = [each for each in options_of(JobOptions) if not each.section.live_only]


class Job:
    """Making one opens the inputs and checks the options. It can be run once."""

    def __init__(self, inputs: Sequence[str | Given], options: JobOptions, say: Say) -> None:
        self._options, self._say, self._ledger = options, say, Ledger(say)
        self.nodes = OfflineNodes(
            inputs, options.files, options.pipeline, self._ledger, say, options.workers
        )
        check_enough_nodes(options.rule, len(self.nodes.names))
        self._locator = open_locator(options, say)
        self.catalog = Catalog()
        self._saved = self._saved_outputs()

    def run(self, outputs: Sequence[Output]) -> Summary:
        options, nodes = self._options, self.nodes
        summary = Summary(options.rule.pfa, len(nodes.names))
        self._say(nodes.describe())
        everyone = [*self._saved, *outputs, summary]
        decider = Decider(
            options.rule, options.tracking, everyone, options.epochs, self._locator, self.catalog
        )
        with closing(nodes):
            try:
                # The picture watches the samples go by, so they must pass through this process.
                decider.decide_all(nodes.epochs(1 if options.plot else options.workers))
                advice = decider.advice()
            finally:
                decider.finish()
                for output in outputs:
                    output.close()
        for saved in self._saved:
            saved.save()
        self._ledger.summarize()
        for remark in summary.advice() + advice:
            self._say(remark)
        return summary

    def _saved_outputs(self) -> "list[Annotations | PictureFile]":
        """They are written only after a whole run, and loaded only when asked for."""
        options, nodes = self._options, self.nodes
        outputs: list[Annotations | PictureFile] = []
        if options.annotate:
            from coopsense.offline import annotations

            encoding = options.files.encoding
            outputs.append(
                annotations.Annotations(options.annotate, nodes.pipelines, encoding, self._say)
            )
        if options.plot:
            import_extra("matplotlib", "plot", "--plot")
            from coopsense.offline.drawing import picture_file

            outputs.append(picture_file.PictureFile(options.plot, nodes, options.rule.pfa))
        return outputs


def open_locator(options: JobOptions, say: Say) -> Locator | None:
    """Without one, a decider goes by the positions that the recordings state."""
    if not (options.sites or options.survey):
        return None
    from coopsense.offline.location.site_file import open_finder

    return Locator(open_finder(options.sites, options.survey, say))


def check_enough_nodes(rule: Rule, nodes: int) -> None:
    if rule.needed > nodes:
        raise CoopsenseError(
            f"a decision needs {rule.needed} nodes and the data holds {plural(nodes, 'node')}; "
            "lower --min-nodes or --corroborate"
        )
