import re
import shlex

import click
import pytest
from click.shell_completion import ShellComplete

from coopsense.cli.main import cli


def commands(command=cli, path=("coopsense",)):
    yield " ".join(path), command
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            yield from commands(command.get_command(None, name), (*path, name))


COMMANDS = dict(commands())


@pytest.mark.parametrize("name", COMMANDS)
def test_help_lists_each_option_once_in_short_groups(name):
    command = COMMANDS[name]
    text = command.get_help(click.Context(command))
    options = [p for p in command.params if isinstance(p, click.Option) and not p.hidden]
    shown = re.findall(r"^  (--[\w-]+)", re.split(r"\n\n\w.*:\n", text, maxsplit=1)[1], re.M)
    assert sorted(shown) == sorted([*(option.opts[0] for option in options), "--help"])
    assert max(part.count("\n  --") for part in text.split("\n\n")) <= 15
    assert not re.search(r"x[<>]|[<>]=?x|\[\]|\[;|RANGE", text)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_examples_whose_flags_exist(name):
    examples = re.findall(r"coopsense [^|>\n#]*", COMMANDS[name].epilog or "")
    assert examples
    for words in map(shlex.split, examples):
        path = next(p for n in (3, 2, 1) if (p := " ".join(words[:n])) in COMMANDS)
        known = {"--help", *(flag for each in COMMANDS[path].params for flag in each.opts)}
        assert {word.split("=")[0] for word in words if word.startswith("--")} <= known


def test_the_shell_completes_flags_choices_and_paths():
    def complete(*words):
        shell = ShellComplete(cli, {}, "coopsense", "_COOPSENSE_COMPLETE")
        return [(each.type, each.value) for each in shell.get_completions([*words[:-1]], words[-1])]

    assert complete("detect", "--car") == [("plain", "--carriers")]
    assert complete("node", "--config", "absent.toml", "--units", "l") == [("plain", "linear")]
    assert complete("detect", "cap") == [("file", "cap")]
