import doctest
import json
from dataclasses import asdict

import numpy as np
import pytest
from click.testing import CliRunner

from coopsense.cli import plan, simulate
from coopsense.common.errors import CoopsenseError
from coopsense.lab.studies import api


def printed(module, flags):
    result = CliRunner().invoke(module.command, [*flags.split(), "--json"], catch_exceptions=False)
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_the_functions_give_what_the_commands_print():
    told = []
    results = api.simulate(
        nodes=np.int64(3),
        snr=np.array([-9, -6]),
        runs=1e3,
        detector="L-MP",
        progress=lambda *counts: told.append(counts),
    )
    flags = "--nodes 3 --snr -9 --snr -6 --runs 1000 --detector L-MP --workers 1"
    assert list(map(asdict, results)) == printed(simulate, flags)
    assert (told[0], told[-1]) == ((0, 3000), (3000, 3000))
    for time in ("10ms", 0.01):
        assert [asdict(api.plan(nodes=3, time=time))] == printed(plan, "--nodes 3 --time 10ms")


def test_their_examples_hold():
    assert doctest.testmod(api) == (0, 3)


@pytest.mark.parametrize(
    ("function", "keywords", "words"),
    [
        (api.simulate, {"nodes": 0}, "nodes is 0"),
        (api.simulate, {"runs": 2000.5}, "whole number"),
        (api.simulate, {"seed": float("inf")}, "whole number"),
        (api.simulate, {"window": True}, "window is True"),
        (api.simulate, {"snr": [-3, float("nan")]}, "snr is nan"),
        (api.simulate, {"snr": []}, "empty"),
        (api.simulate, {"pfa": 5}, "not a percentage"),
        (api.simulate, {"detector": "lmp"}, "one of LR, GLRT, L-MP"),
        (api.simulate, {"signal": None}, "one of gaussian"),
        (api.simulate, {"workers": 0}, "workers is 0"),
        (api.simulate, {"workers": 2, "cluster": "127.0.0.1:1"}, "not both"),
        (api.simulate, {"cluster": "127.0.0.1"}, "not an address"),
        (api.plan, {"nodes": 2}, "give two of"),
        (api.plan, {"nodes": 2, "time": "soon"}, "not a duration"),
        (api.plan, {"nodes": 2, "time": -1}, "time is -1"),
        (api.plan, {"nodes": 2, "time": 1, "pfa": 0}, "impossible"),
        (api.plan, {"nodes": 2, "time": 1, "pd": 90}, "not a percentage"),
        (api.plan, {"nodes": 2, "time": 1, "fading": "rice"}, "one of none, rayleigh"),
    ],
)
def test_bad_input_is_named(function, keywords, words):
    with pytest.raises(CoopsenseError, match=words):
        function(**keywords)
