"""`coopsense keys`."""

from pathlib import Path

import click

from coopsense.cli.console import print_json, say
from coopsense.cli.options.base import FILE, FOLDER, json_option
from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.keys import Key, KeyFolder, read_key

folder_option = click.option(
    "--keys",
    "folder",
    type=FOLDER,
    default="keys",
    envvar="COOPSENSE_KEYS",
    show_default=True,
    callback=lambda _ctx, _param, path: KeyFolder(path),
    help="The folder of keys.",
)


@click.group(
    "keys",
    epilog="\b\nExamples:\n"
    "  coopsense keys make fusion roof shed\n"
    "  coopsense keys add ~/Downloads/mast.public\n"
    "  coopsense keys revoke shed",
)
def command() -> None:
    """Make, list and revoke keys.

    A node needs its own NAME.secret and fusion.public. The fusion center needs fusion.secret and
    each node's NAME.public, and notices changes to its folder without a restart.
    """


def _show(key: Key, state: str, folder: KeyFolder, as_json: bool) -> None:
    secret = folder.file(key.name, "secret")
    has_secret = secret.exists() and read_key(secret).public == key.public
    if as_json:
        print_json(
            {"name": key.name, "public_key": key.public, "state": state, "has_secret": has_secret}
        )
    else:
        print(f"{key.name:<20} {state:<8} {key.public}{'  secret here' if has_secret else ''}")


@command.command(
    epilog="\b\nExamples:\n  coopsense keys make fusion\n  coopsense keys make roof --keys site"
)
@click.argument("names", nargs=-1, required=True, metavar="NAME...")
@folder_option
@json_option
def make(names: tuple[str, ...], folder: KeyFolder, as_json: bool) -> None:
    """Make a key pair for each NAME. The fusion center's is named 'fusion'."""
    for name in names:
        folder.check_unused(name)
    for name in dict.fromkeys(names):
        _show(folder.make(name), "trusted", folder, as_json)
    say(f"the keys are in {folder.path}; pass the .public files on, and keep the .secret files")


@command.command(
    epilog="\b\nExamples:\n  coopsense keys add fusion.public\n  coopsense keys add new/*.public"
)
@click.argument("files", nargs=-1, required=True, type=FILE, metavar="FILE...")
@folder_option
@json_option
def add(files: tuple[Path, ...], folder: KeyFolder, as_json: bool) -> None:
    """Trust the public keys that were made on other machines."""
    for key in [read_key(path) for path in files]:
        _show(folder.add(key), "trusted", folder, as_json)


@command.command(
    "list", epilog="\b\nExamples:\n  coopsense keys list\n  coopsense keys list --keys site --json"
)
@folder_option
@json_option
def list_keys(folder: KeyFolder, as_json: bool) -> None:
    """List the trusted and the revoked keys."""
    trusted = []
    for path in folder.files("public"):
        try:
            trusted.append(read_key(path))
        except CoopsenseError as error:
            say(str(error))
    for key in trusted:
        _show(key, "trusted", folder, as_json)
    for key in folder.revoked():
        if key not in trusted:
            _show(key, "revoked", folder, as_json)


@command.command(
    epilog="\b\nExamples:\n  coopsense keys revoke shed\n  coopsense keys revoke a b --keys site"
)
@click.argument("names", nargs=-1, required=True, metavar="NAME...")
@folder_option
def revoke(names: tuple[str, ...], folder: KeyFolder) -> None:
    """Stop trusting each NAME. A running fusion center follows within a second."""
    for name in names:
        folder.revoke(name)
        say(f"revoked {name}; its public key is now in {folder.path / 'revoked'}")
