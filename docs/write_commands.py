"""Writes docs/commands.md from the commands' own help. Run by `make docs`."""

from collections.abc import Iterator
from pathlib import Path

import click

from coopsense.cli.main import cli

PAGE = Path(__file__).with_name("commands.md")
INTRODUCTION = """# Commands

This page is made from `--help` by `make docs`. Frequencies take `k`, `M` and `G`; durations take
`us`, `ms`, `s`, `min`, `h` and `d`. Results go to standard output and remarks to standard error.
[Output](output.md) describes the JSON and the exit statuses.

For completion of commands, flags and paths with the Tab key, run your shell's line once:

```sh
_COOPSENSE_COMPLETE=bash_source coopsense >> ~/.bashrc
_COOPSENSE_COMPLETE=zsh_source coopsense >> ~/.zshrc    # after compinit
_COOPSENSE_COMPLETE=fish_source coopsense > ~/.config/fish/completions/coopsense.fish
```
"""


def sections(command: click.Command, name: str, parent: click.Context) -> Iterator[str]:
    context = click.Context(command, parent, name, terminal_width=100)
    level = "#" * (len(context.command_path.split()))
    title = context.command_path.partition(" ")[2]
    yield f"{level} {title}\n\n```text\n{command.get_help(context)}\n```\n"
    yield from subcommands(command, context)


def subcommands(command: click.Command, context: click.Context) -> Iterator[str]:
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from sections(command.get_command(context, name), name, context)


def page() -> str:
    return "\n".join([INTRODUCTION, *subcommands(cli, click.Context(cli, info_name="coopsense"))])


if __name__ == "__main__":
    PAGE.write_text(page())
