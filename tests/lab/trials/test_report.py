import csv
import json
import re
from contextlib import closing
from html.parser import HTMLParser

import pytest

from coopsense.common.errors import CoopsenseError
from coopsense.lab.trials.journal import Journal
from coopsense.lab.trials.report import prepare_folder, write_report
from support.trials import records

VERSION_1 = """\
{"type":"trial","version":1,"title":"Old","time":100.0,"switched_by":"prompt","levels":[5.0],\
"unit":"dBm","bursts":1,"seed":1,"guard_s":0.0,"claim":{"level":5.0,"pd":0.9,"pfa_factor":2.0},\
"plan":{}}
{"type":"start","time":100.0,"pfa":0.01,"epoch_s":1.0,"channel":"433.92M:25k"}
{"type":"switch","level":null,"began":100.0,"done":100.0,"hold_s":2.0}
{"type":"decision","epoch":100,"heard":101.1,"decision":"absent","statistic":0.0,"p_value":1.0,\
"reports":{"a":{"statistic":0.0}},"missing":[],"reason":null}
{"type":"switch","level":5.0,"began":102.0,"done":102.5,"hold_s":1.5}
{"type":"decision","epoch":101,"heard":102.1,"decision":"unknown","statistic":null,"p_value":null,\
"reports":{},"missing":["a"],"reason":"all nodes are silent"}
{"type":"decision","epoch":102,"heard":103.1,"decision":"absent","statistic":1.0,"p_value":0.16,\
"reports":{"a":{"statistic":1.0}},"missing":[],"reason":null}
{"type":"decision","epoch":103,"heard":104.1,"decision":"present","statistic":9.0,"p_value":0.001,\
"reports":{"a":{"statistic":9.0,"snr_db":-3.5,"flags":["gap"]}},"missing":[],"reason":null}
{"type":"end","time":104.0,"state":"complete","reason":null,"transmitter_off":true}
"""


def report_on(folder, text):
    (folder / "trial.jsonl").write_text(text)
    return write_report(folder, folder)


def store(folder, made):
    with closing(Journal(folder)) as journal:
        for record in made:
            journal.add(record)


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data + "\n"


def test_version_1_data_open(tmp_path):
    summary = report_on(tmp_path, VERSION_1)
    assert (summary.pfa_measured, summary.pd_measured, summary.delay_s) == (0, 1, 1.5)
    assert [
        (row["truth"], row["level"], row["decision"]) for row in table(tmp_path / "epochs.csv")
    ] == [
        ("off", "", "absent"),
        ("off", "", "unknown"),
        ("left_out", "", "absent"),
        ("on", "5.0", "present"),
    ]
    stored = json.loads((tmp_path / "report.json").read_text())
    assert (stored["version"], stored["summary"]["channel"]) == (1, "433.92M:25k")
    assert (stored["nodes"][0]["snr_db"], stored["nodes"][0]["flags"]) == (-3.5, {"gap": 1})
    assert [row["rate"] for row in table(tmp_path / "levels.csv")] == ["0.0", "1.0"]
    assert table(tmp_path / "bursts.csv")[0]["switch_s"] == "0.5"


def test_data_cut_anywhere_after_the_start_give_a_report(tmp_path):
    ends = [match.end() for match in re.finditer("\n", VERSION_1)]
    for end in ends[1:-1]:
        summary = report_on(tmp_path, VERSION_1[: end + 20])
        assert summary.state == "cut"
        page = (tmp_path / "report.html").read_text()
        assert "the trial was killed" in page
        assert not re.search(r"\b(nan|inf|None)\b", page.replace("None:", ""))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (VERSION_1.replace('"version":1', '"version":3'), "upgrade coopsense"),
        (VERSION_1.replace('"epoch":101', '"epoch":x'), "line 6 .* is damaged"),
        (VERSION_1.replace('"epoch_s":1.0', '"epoch_s":0'), "line 2 .* is damaged"),
        (VERSION_1.replace('"time":104.0', '"time":1e10'), "10,000,000 at most"),
        ("a,b\n1,2\n", "not a trial's data"),
        ("", "before the network was ready"),
    ],
    ids=["newer", "damaged", "no epoch", "endless", "other", "empty"],
)
def test_unusable_data_are_refused(tmp_path, text, message):
    with pytest.raises(CoopsenseError, match=message):
        report_on(tmp_path, text)
    assert [path.name for path in tmp_path.iterdir()] == ["trial.jsonl"]


@pytest.mark.parametrize("name", ["trial.jsonl", "report.html", "nodes.csv"])
def test_nothing_is_overwritten(tmp_path, name):
    (tmp_path / "trial.jsonl").write_text(VERSION_1)
    (out := tmp_path / "out").mkdir()
    (out / name).write_text("mine")
    for attempt in (lambda: prepare_folder(out), lambda: write_report(tmp_path, out)):
        with pytest.raises(CoopsenseError, match="new folder"):
            attempt()
    assert [path.read_text() for path in out.iterdir()] == ["mine"]


def test_two_trials_cannot_share_a_folder(tmp_path):
    with closing(Journal(tmp_path)), pytest.raises(CoopsenseError, match="holds a trial"):
        Journal(tmp_path)


def test_the_page_stands_alone_and_names_stay_text(tmp_path):
    names = ["<img src=x>", "=1+1"]
    quiet, loud = dict.fromkeys(names, 0.0), dict.fromkeys(names, 9.0)
    stretches = [(None, [quiet] * 30 + [{}]), (-5, [quiet, loud]), (0, [loud] * 5)]
    store(tmp_path, records(stretches, title="</title><script>"))
    write_report(tmp_path, tmp_path)
    page = Page(tmp_path / "report.html")
    assert page.tags.count("svg") == 5
    assert not {"script", "img", "link"} & set(page.tags)
    assert not {"src", "href"} & page.attributes
    assert not re.search(r"url\(|@import|://", page.text)
    for words in ("</title><script>", *names, "Too short to support", "all nodes are silent"):
        assert words in page.text
    assert {row["node"] for row in table(tmp_path / "nodes.csv")} == {"<img src=x>", "'=1+1"}
    assert {row["level"] for row in table(tmp_path / "roc.csv")} == {"-5.0", "0.0"}
