"""`coopsense.locate` and `coopsense.survey`."""

from typing import Any

from coopsense.common import values
from coopsense.common.errors import CoopsenseError
from coopsense.fusion.location.survey import Accuracy
from coopsense.offline.api.detection import Data
from coopsense.offline.api.inputs import inputs_of, job_options
from coopsense.offline.api.keywords import (
    READING_KEYWORDS,
    Duration,
    PathName,
    log_remark,
    python_errors,
    read_keywords,
    read_one,
    showing,
)
from coopsense.offline.api.readers import path_of, reader_of
from coopsense.offline.location.inputs import LEVELS
from coopsense.offline.location.locating import Found, Locating
from coopsense.offline.location.pooling import DEFAULT_POOL_S
from coopsense.offline.location.survey_file import check_survey_path, write_survey
from coopsense.offline.location.surveying import make_survey


@showing(READING_KEYWORDS)
def locate(
    data: Data, *, pool: Duration = DEFAULT_POOL_S, levels: str | None = None, **keywords: Any
) -> list[Found]:
    """Say where the transmitter was, exactly as the command `coopsense locate` does.

    `data` is as for `detect`, or a history. `sites` is a path, or a dict of (lat, lon) by node.
    There is a location for each row of a table that holds a signal, or for each transmission.
    """
    with python_errors():
        pool_s = read_one("pool", reader_of(values.DURATION_OR_ZERO), pool)
        fields = read_keywords(keywords, READING_KEYWORDS)
        inputs, options = inputs_of(data, fields), job_options(fields)
        return list(Locating(inputs, options, log_remark, pool_s, levels=_kind(levels)))


@showing(READING_KEYWORDS)
def survey(
    data: Data, *, truth: PathName, out: PathName, levels: str | None = None, **keywords: Any
) -> Accuracy:
    """Learn a site from a transmitter that was carried along `truth`, and save it as `out`.

    It gives the errors that the survey makes on stretches that it was not learnt from.
    """
    with python_errors():
        track, path = read_one("truth", path_of, truth), read_one("out", path_of, out)
        check_survey_path(path)
        fields = read_keywords(keywords, READING_KEYWORDS)
        if "survey" in fields:
            raise CoopsenseError("a survey is learnt afresh; leave out --survey")
        learnt = make_survey(
            inputs_of(data, fields), track, job_options(fields), log_remark, levels=_kind(levels)
        )
        write_survey(path, learnt)
    assert learnt.accuracy
    return learnt.accuracy


def _kind(levels: str | None) -> str | None:
    return None if levels is None else read_one("levels", reader_of(values.choice(*LEVELS)), levels)
