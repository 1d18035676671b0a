"""`--config`: one TOML file for a site. The environment overrides it, and flags override both."""

import functools
import os
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from coopsense.cli.console import say
from coopsense.cli.options.base import FILE, Declared
from coopsense.common.errors import CoopsenseError
from coopsense.common.system.toml_files import nearest, read_toml

PREFIX = "COOPSENSE_"
# Each table, and the commands that read it. [nodes.NAME] is read like [node].
_READERS = {
    "site": ("node", "fusion"),
    "node": ("node",),
    "fusion": ("fusion",),
    "emulate": ("emulate",),
    "detect": ("detect",),
}
# Ways to say the same thing: setting one in a higher layer cancels the other from a lower one.
_RIVALS = (("epoch_s", "window"), ("channels", "channel_count"), ("noise_power", "calibrate"))

Table = Mapping[str, Any]


def _settable(command: click.Command) -> dict[str, click.Option]:
    """A command's flags by their long name."""
    options = (param for param in command.params if isinstance(param, click.Option))
    by_name = {max(option.opts, key=len).lstrip("-"): option for option in options}
    return {name: option for name, option in by_name.items() if name != "config"}


def _check_table(title: str, table: Any, kind: str, path: Path) -> None:
    if not isinstance(table, dict):
        raise CoopsenseError(f"{path}: {title} must be a table; start it with the line [{title}]")
    valid: dict[str, click.Option] = {}
    for reader in _READERS[kind]:
        valid |= _settable(import_module(f"coopsense.cli.{reader}").command)
    for key in table:
        if key.replace("_", "-") not in valid:
            raise CoopsenseError(
                f"{path}: [{title}] has no setting {key!r}; did you mean {nearest(key, valid)!r}?"
            )


def _read_file(path: Path) -> Table:
    document = read_toml(path)
    for title, table in document.items():
        if title == "nodes" and isinstance(table, dict):
            for name, section in table.items():
                _check_table(f"nodes.{name}", section, "node", path)
        elif title in _READERS:
            _check_table(title, table, title, path)
        elif isinstance(table, dict):
            closest = nearest(title, [*_READERS, "nodes"])
            raise CoopsenseError(f"{path}: there is no table [{title}]; did you mean [{closest}]?")
        else:
            raise CoopsenseError(
                f"{path}: {title!r} stands outside any table; "
                "put it under [site], [node], [fusion] or [detect]"
            )
    return document


def _convert(ctx: click.Context, option: click.Option, value: Any, where: str) -> Any:
    """A value as text, as it would be typed, checked here so that an error can name its place."""
    values = [str(item) for item in value] if isinstance(value, list) else [str(value)]
    if isinstance(value, dict) or (isinstance(value, list) and not option.multiple):
        raise CoopsenseError(f"{where} takes one value; remove the brackets")
    try:
        for item in values:
            option.type.convert(item, option, ctx)
    except click.BadParameter as error:
        raise CoopsenseError(f"{where}: {error.message}") from None
    return values if option.multiple else values[0]


def _file_layer(ctx: click.Context, title: str, table: Table, path: Path) -> dict[str, Any]:
    options, layer = _settable(ctx.command), {}
    for key, value in table.items():
        if option := options.get(key.replace("_", "-")):
            if value == "":
                raise CoopsenseError(f"{path}: [{title}] {key} is empty; fill it in, or remove it")
            if isinstance(value, str):  # a relative path starts at the settings file
                beside = path.parent / os.path.expanduser(value)
                if isinstance(option.type, click.Path) or (
                    key == "source" and os.path.isfile(beside)
                ):
                    value = beside
            layer[str(option.name)] = _convert(ctx, option, value, f"{path}: [{title}] {key}")
    return layer


def _environment_layer(ctx: click.Context) -> dict[str, Any]:
    layer = {}
    for name, option in _settable(ctx.command).items():
        variable = PREFIX + name.upper().replace("-", "_")
        if text := os.environ.get(variable):
            value = text.split() if option.multiple else text
            layer[str(option.name)] = _convert(ctx, option, value, variable)
    return layer


def _apply(ctx: click.Context) -> None:
    """Make the file's and the environment's values the command's defaults."""
    path, document = ctx.meta["settings"]
    own = ctx.command.name if ctx.command.name in _READERS else "node"
    tables = {name: document.get(name, {}) for name in ("site", own)}
    if own == "detect":
        if path is None:  # a site's variables are not to change what a file alone gives
            return
        # It does the work of both nodes and the fusion center, and takes how from their tables.
        # The rest is about one radio or one run, and could make it misread a file.
        declared = [each.declared for each in ctx.command.params if isinstance(each, Declared)]
        site_wide = {each.name for each in declared if each.site_wide}
        tables = {
            name: {
                key: value
                for key, value in document.get(name, {}).items()
                if key.replace("_", "-") in site_wide
            }
            for name in ("site", "node", "fusion")
        } | {own: tables[own]}
    layers = [_file_layer(ctx, name, table, path) for name, table in tables.items()]
    environment = _environment_layer(ctx)
    node_id = ctx.meta.get("node_id") or environment.get("node_id") or layers[1].get("node_id")
    if own == "node" and (section := document.get("nodes", {}).get(node_id)):
        layers.append(_file_layer(ctx, f"nodes.{node_id}", section, path))
    defaults: dict[str, Any] = {}
    for layer in (*layers, environment):
        for pair in _RIVALS:
            if layer.keys() & pair:
                defaults = {name: value for name, value in defaults.items() if name not in pair}
        defaults |= layer
    ctx.default_map = defaults


def _load(ctx: click.Context, _param: click.Parameter, path: Path | None) -> None:
    ctx.meta["settings"] = (path, _read_file(path) if path else {})
    _apply(ctx)


def note_node_id(ctx: click.Context, _param: click.Parameter, node_id: str | None) -> str | None:
    """The callback of `--id`, which picks the node's section. It may run before `--config`'s."""
    ctx.meta["node_id"] = node_id
    if "settings" in ctx.meta:
        _apply(ctx)
    return node_id


def _settle(ctx: click.Context, flags: dict[str, Any]) -> None:
    """What can be done only once all flags are read."""
    for pair in _RIVALS:
        sources = {name: ctx.get_parameter_source(name) for name in pair}
        if ParameterSource.COMMANDLINE in sources.values():
            for name, source in sources.items():
                if source is ParameterSource.DEFAULT_MAP:
                    flags[name] = () if isinstance(flags[name], tuple) else None
    if "node_id" in flags:
        flags["node_id"] = node_id = flags["node_id"] or (ctx.default_map or {}).get("node_id")
        path, document = ctx.meta["settings"]
        if (sections := document.get("nodes")) and node_id not in sections:
            hint = f"did you mean --id {nearest(node_id, sections)}?" if node_id else "give --id"
            say(f"no [nodes.NAME] section of {path} applies, only the shared settings; {hint}")


def _config_option(variable: str | None, function: Callable[..., Any]) -> Callable[..., Any]:
    @click.option(
        "--config",
        type=FILE,
        envvar=variable,
        is_eager=True,
        expose_value=False,
        callback=_load,
        help="A TOML file of settings. COOPSENSE_<FLAG> variables override it, and flags both.",
    )
    @functools.wraps(function)
    def with_settings(**flags: Any) -> Any:
        _settle(click.get_current_context(), flags)
        return function(**flags)

    return with_settings


# Each gives a command `--config`, and lets `COOPSENSE_*` variables set its flags.
config_option = functools.partial(_config_option, PREFIX + "CONFIG")
named_config_option = functools.partial(_config_option, None)
