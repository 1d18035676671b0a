"""`coopsense survey`."""

from typing import Any

import click
from msgspec.structs import asdict

from coopsense.cli.console import print_json, say
from coopsense.cli.locate import levels_option, reading_options
from coopsense.cli.options.base import FILE, json_option
from coopsense.cli.options.location import sites_option
from coopsense.cli.steps import progress_bar
from coopsense.common.text import plural, printable
from coopsense.fusion.location.region import show_area, show_metres
from coopsense.offline.job import JobOptions
from coopsense.offline.location.survey_file import check_survey_path, write_survey
from coopsense.offline.location.surveying import make_survey


@click.command(
    "survey",
    epilog="\b\nExamples:\n"
    "  coopsense survey readings.csv --sites sites.csv --truth truth.csv --out site.survey\n"
    "  coopsense survey site.db --truth walk.gpx --out site.survey",
)
@click.argument(
    "files", nargs=-1, required=True, metavar="FILE...", type=click.Path(readable=False)
)
@sites_option
@click.option(
    "--truth",
    type=FILE,
    required=True,
    help="The transmitter's track: GPX, or a table of time,lat,lon.",
)
@click.option("--out", type=FILE, required=True, help="Save the survey in this file.")
@levels_option
@json_option
@reading_options
def command(files: tuple[str, ...], **flags: Any) -> None:
    """Learn a site from a transmitter that was carried around, for 'locate' and 'fusion'.

    FILE is what 'locate' reads. It prints the error that the survey makes on stretches of the track
    that it was not learnt from.
    """
    out = flags["out"]
    check_survey_path(out)
    with progress_bar("Surveying") as progress:
        survey = make_survey(
            files, flags["truth"], JobOptions.of(flags), say, progress, flags["levels"]
        )
    write_survey(out, survey)
    accuracy = survey.accuracy
    assert accuracy
    if accuracy.median_error_m > accuracy.unsurveyed_median_error_m:
        say("this survey makes locating worse; carry the transmitter over more of the site")
    if flags["as_json"]:
        print_json(
            {"receivers": len(survey.receivers), "exponent": survey.exponent, **asdict(accuracy)}
        )
        return
    print(
        f"saved {printable(str(out))}: {plural(len(survey.receivers), 'receiver')}, "
        f"path-loss exponent {survey.exponent:.1f}\n"
        f"cross-validated by blocks of time, on {plural(accuracy.rows, 'row')}:\n"
        f"  median error     {show_metres(accuracy.median_error_m)} "
        f"({show_metres(accuracy.unsurveyed_median_error_m)} without the survey)\n"
        f"  90th percentile  {show_metres(accuracy.p90_error_m)}\n"
        f"  90% region       holds the truth in {accuracy.coverage:.0%}; "
        f"median area {show_area(accuracy.median_area_m2)}"
    )
