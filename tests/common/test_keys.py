import pytest

from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.keys import Key, KeyFolder, TrustedKeys, read_key

# Every later release must read this. The pair was made for this test and guards nothing.
VERSION_1 = """version = 1
name = "roof"
public_key = "v80$EDjddUuWSUo*n1Q4rI17Hu@RnDYi9E#f}t*6"
secret_key = "3d}i3zQrhm[f<#D>9uD(WFzqyNJJ@U0XoMmW3R1B"
"""


@pytest.fixture
def folder(tmp_path):
    return KeyFolder(tmp_path / "keys")


def test_version_1_is_read(tmp_path):
    (tmp_path / "roof.secret").write_text(VERSION_1)
    public, secret = (line.split('"')[1] for line in VERSION_1.splitlines()[2:])
    assert read_key(tmp_path / "roof.secret") == Key("roof", public, secret)


def test_a_secret_is_for_its_owner_only(folder):
    folder.make("roof")
    secret = folder.file("roof", "secret")
    assert secret.stat().st_mode & 0o777 == 0o600
    assert folder.own("roof").secret not in folder.file("roof", "public").read_text()
    secret.chmod(0o644)
    with pytest.raises(CoopsenseError, match="chmod 600"):
        folder.own("roof")


def test_a_key_is_never_overwritten_or_deleted(folder):
    first = folder.make("roof")
    with pytest.raises(CoopsenseError, match="revoke it first"):
        folder.make("roof")
    folder.revoke("roof")
    assert folder.make("roof") != first
    assert folder.revoked() == [first]
    assert read_key(folder.path / "revoked" / "roof.secret").public == first.public


def test_adding_a_secret_file_stores_only_its_public_half(folder, tmp_path):
    folder.make("roof")
    other = KeyFolder(tmp_path / "other")
    other.add(folder.own("roof"))
    assert other.public("roof").secret is None


@pytest.mark.parametrize("name", ["../up", "a/b", "", ".hidden", 'a"b', "x" * 65])
def test_a_name_cannot_leave_the_folder(folder, name):
    with pytest.raises(CoopsenseError, match="cannot name a key"):
        folder.make(name)


def test_trust_follows_the_folder_and_a_bad_file_costs_only_itself(folder):
    roof, remarks = folder.make("roof"), []
    trusted = TrustedKeys(folder, remarks.append)
    shed = folder.make("shed")
    (folder.path / "bad.public").write_text("not a key")
    trusted.refresh()
    assert trusted.names == {roof.public: "roof", shed.public: "shed"}
    folder.revoke("roof")
    trusted.refresh()
    assert trusted.names == {shed.public: "shed"}
    assert len(remarks) == 1
