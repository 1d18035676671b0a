"""The job of `emitters`: a history's catalog, or that of whatever `detect` reads."""

from collections.abc import Sequence

from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.history.labelling import catalog_in
from coopsense.node.sources.files.options import Say
from coopsense.offline.job import Job, JobOptions
from coopsense.offline.location.inputs import history_among
from coopsense.offline.nodes import Given


def catalog_of(inputs: Sequence[str | Given], options: JobOptions, say: Say) -> Catalog:
    if history := history_among(inputs):
        return catalog_in(history)
    job = Job(inputs, options, say)
    job.run([])
    return job.catalog
