"""`locate --geojson`: the receivers, the locations and their regions, for a GIS."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec

from coopsense.common.errors import CoopsenseError
from coopsense.common.events import Location
from coopsense.common.places.sites import Sites
from coopsense.common.system.saving import check_writable, replace_file

_START = b'{"type":"FeatureCollection","generator":"coopsense locate","features":[\n'


def check_geojson_path(path: Path) -> None:
    """An earlier result may be replaced, but no other file."""
    check_writable(path)
    if path.exists():
        with path.open("rb") as file:
            if file.read(len(_START)) not in (b"", _START):
                raise CoopsenseError(f"{path} exists and is not by locate; give another name")


def write_geojson(path: Path, locations: Sequence[Location], receivers: Sites) -> None:
    features = map(msgspec.json.encode, _features(locations, receivers))
    replace_file(path, _START + b",\n".join(features) + b"\n]}\n")


def _features(locations: Sequence[Location], receivers: Sites) -> Iterator[dict[str, Any]]:
    for name, (lat, lon) in receivers.items():
        yield _feature("receiver", {"type": "Point", "coordinates": [lon, lat]}, {"name": name})
    for location in locations:
        fields = msgspec.structs.asdict(location)
        if region := fields.pop("region"):
            # A GIS shows lists badly, and wants one kind of geometry in a layer.
            fields |= {name: ", ".join(fields[name]) for name in ("heard_by", "flags")}
            if region["type"] == "Polygon":
                region = {"type": "MultiPolygon", "coordinates": [region["coordinates"]]}
            point = {"type": "Point", "coordinates": [location.lon, location.lat]}
            yield _feature("region", region, fields)
            yield _feature("location", point, fields)


def _feature(kind: str, geometry: dict[str, Any], fields: dict[str, Any]) -> dict[str, Any]:
    return {"type": "Feature", "geometry": geometry, "properties": {"kind": kind, **fields}}
