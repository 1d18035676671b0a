"""`coopsense.detect`."""

from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from coopsense.offline.api.inputs import inputs_of, job_options
from coopsense.offline.api.keywords import (
    DETECT_KEYWORDS,
    PathName,
    python_errors,
    read_keywords,
    showing,
)
from coopsense.offline.api.result import Collector, Result, Shown
from coopsense.offline.job import Job

Recording = ArrayLike | PathName
Data = Recording | Iterable[Recording] | Mapping[str, Recording]


@showing(DETECT_KEYWORDS)
def detect(data: Data, **keywords: Any) -> Result:
    """Find transmissions, exactly as the command `coopsense detect` does.

    `data` is one node, or a list or a dict of them. A node is a path, or an array of:

    - IQ samples: complex, or I and Q in turn as uint8, int8 or int16. Give `rate` and `center`.
    - powers: real, in dB or linear (`units`), `row_interval` apart. With `frequencies` it is a
      spectrogram of shape (times, frequencies).

    The keywords are the command's flags, and take numbers or the flags' text: `rate=250e3` or
    `rate="250k"`, `epoch="10ms"`, `channel={"gate": "433.92M:25k"}`, `channels=16`, `pfa=1e-3`.

    >>> result = detect(samples, rate=250e3, center=433.92e6)  # doctest: +SKIP
    >>> result.events, result.to_pandas(), result.plot()  # doctest: +SKIP
    """
    with python_errors():
        fields = read_keywords(keywords, DETECT_KEYWORDS)
        options, collector = job_options(fields), Collector()
        job = Job(inputs_of(data, fields), options, collector.say)
        job.run([collector])
    nodes = job.nodes
    shown = [Shown(p.node_id, p.source, p.layout, p.first_epoch) for p in nodes.pipelines]
    return collector.take(nodes.names, nodes.describe(), options.rule.pfa, job.catalog, shown)
