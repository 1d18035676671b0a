"""`coopsense.emitters`."""

from typing import Any

from coopsense.common.emitters import Emitter
from coopsense.fusion.emitters.listing import list_emitters
from coopsense.offline.api.detection import Data
from coopsense.offline.api.inputs import inputs_of, job_options
from coopsense.offline.api.keywords import (
    READING_KEYWORDS,
    log_remark,
    python_errors,
    read_keywords,
    showing,
)
from coopsense.offline.emitters import catalog_of


@showing(READING_KEYWORDS)
def emitters(data: Data, **keywords: Any) -> list[Emitter]:
    """List the devices that were heard, as `coopsense emitters --all` does.

    `data` is a history, or as for `detect`.
    """
    with python_errors():
        fields = read_keywords(keywords, READING_KEYWORDS)
        catalog = catalog_of(inputs_of(data, fields), job_options(fields), log_remark)
    return list_emitters(catalog, with_muted=True)
