"""Writes docs/commands.md from the commands' own help. Run by `make docs`."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import click

from coopsense.cli.main import cli

PAGE = Path(__file__).with_name("commands.md")
INTRODUCTION = """# Commands

This page is made from `--help` by `make docs`. A flag of several commands is described at the
first. Frequencies take `k`, `M` and `G`; durations take `us`, `ms`, `s`, `min`, `h` and `d`.
[Output](output.md) describes the JSON and the exit statuses.

For completion of commands, flags and paths with the Tab key, run your shell's line once:

```sh
_COOPSENSE_COMPLETE=bash_source coopsense >> ~/.bashrc
_COOPSENSE_COMPLETE=zsh_source coopsense >> ~/.zshrc    # after compinit
_COOPSENSE_COMPLETE=fish_source coopsense > ~/.config/fish/completions/coopsense.fish
```
"""
_FLAG = re.compile(r"^  (--[\w-]+).*\n(?:   .*\n)*", re.MULTILINE)
_EMPTY_GROUP = re.compile(r"^\w.*:\n(\n|\Z)", re.MULTILINE)


def section(title: str, help_text: str, described: dict[str, str]) -> str:
    """`described` holds each flag's help so far, and the command under which it stands."""
    shared: dict[str, list[str]] = defaultdict(list)

    def once(flag: re.Match[str]) -> str:
        first = described.setdefault(" ".join(flag[0].split()), title)
        if first != title:
            shared[first].append(f"`{flag[1]}`")
        return flag[0] if first == title else ""

    whole = _FLAG.sub(lambda flag: "" if flag[1] == "--help" else flag[0], f"{help_text}\n")
    text = _FLAG.sub(once, whole)
    if sum(map(len, shared.values())) == 1:  # which is easier to read in place
        text, shared = whole, {}
    links = "".join(
        f"\nAs in [{first}](#{first.replace(' ', '-')}): {', '.join(flags)}.\n"
        for first, flags in shared.items()
    )
    level = "#" * (len(title.split()) + 1)
    return f"{level} {title}\n\n```text\n{_EMPTY_GROUP.sub('', text).rstrip()}\n```\n{links}"


def helps(group: click.Command, parent: click.Context) -> Iterator[tuple[str, str]]:
    if isinstance(group, click.Group):
        for name in group.list_commands(parent):
            command = group.get_command(parent, name)
            context = click.Context(command, parent, name, terminal_width=100)
            yield context.command_path.partition(" ")[2], command.get_help(context)
            yield from helps(command, context)


def page() -> str:
    texts = dict(helps(cli, click.Context(cli, info_name="coopsense")))
    described: dict[str, str] = {}
    # The main commands come first, so that the shared flags stand under them.
    titles = dict.fromkeys(["detect", "node", "fusion", *texts])
    return "\n".join([INTRODUCTION, *(section(each, texts[each], described) for each in titles)])


if __name__ == "__main__":
    PAGE.write_text(page())
