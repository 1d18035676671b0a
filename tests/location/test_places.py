import numpy as np
import pytest

from coopsense.common.errors import CoopsenseError
from coopsense.common.places.local_map import LocalMap, distance_m
from coopsense.common.places.position import parse_position
from coopsense.offline.location.site_file import read_sites


@pytest.mark.parametrize(
    "text",
    [
        "40.7625,-111.8475",
        " (40.7625, \u2212111.8475) ",
        "40.7625 -111.8475",
        "40,7625;-111,8475",
        "40,7625 -111,8475",
        "40,7625, -111,8475",
        "40,7625,-111,8475",
        "geo:40.7625,-111.8475",
        "POINT (-111.8475 40.7625)",
        "40.7625N 111.8475W",
        "40.7625° north, 111.8475° west",
        "111.8475W,40.7625N",
        "N40.7625W111.8475",
        "40°45.75'N 111°50.85'W",
        "N 40 45,75 W 111 50,85",
        "40º45\u203245\u2033N 111º50\u203251\u2033W",
        "40°45'45''N, 111°50'51''W",
        "40:45:45 -111:50:51",
        "4045.75,N,11150.85,W",
    ],
)
def test_a_position_is_read_as_people_type_it(text):
    assert parse_position(text) == pytest.approx((40.7625, -111.8475), abs=1e-9)


def test_south_and_less_than_a_degree_keep_their_sign():
    assert parse_position("-0°30' 0°15'E") == (-0.5, 0.25)
    assert parse_position("33.9S 18.4E") == (-33.9, 18.4)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("-111.8475,40.7625", "swapped"),
        ("0,0", "without a fix"),
        ("0.000 0.000", "without a fix"),
        ("40.7,200.1", "longitude of 200.1"),
        ("48,2,16", "several ways"),
        ("40.7N 111.8S", "not a position"),
        ("40°75'N 111°50'W", "not a position"),
        ("40.7625", "not a position"),
        ("nan,nan", "not a position"),
    ],
)
def test_what_is_no_position_is_refused(text, complaint):
    with pytest.raises(CoopsenseError, match=complaint):
        parse_position(text)


@pytest.mark.parametrize("origin", [(40.76, -111.84), (-16.8, 179.999), (89.99, 10)])
def test_the_local_map_keeps_distances_and_goes_both_ways(origin):
    points = np.random.default_rng(1).uniform(-20e3, 20e3, (20, 2))
    positions = LocalMap(origin).to_degrees(points)
    assert LocalMap(origin).to_metres(positions) == pytest.approx(points, abs=1e-3)
    assert distance_m(positions, origin) == pytest.approx(np.hypot(*points.T), rel=1e-5)


def test_a_degree_has_its_length_on_the_ellipsoid():
    assert LocalMap((45, 7)).to_metres((45.01, 7)) == pytest.approx([0, 1111.32], abs=0.01)
    assert LocalMap((45, 7)).to_metres((45, 7.01))[0] == pytest.approx(788.47, abs=0.01)


@pytest.mark.parametrize(
    "text",
    [
        "id,lat,lon\nroof,48.25,16.5\nyard,48.5,16.25\n",
        "roof,48.25,16.5\nyard,48.5,16.25",
        "Our positions;;\n\nLänge;Breite;Station\n16,5;48,25;roof\n;;\n16,25;48,5;yard\n",
        "X,Y,fid,Name\n16.5,48.25,1,roof\n16.25,48.5,2,yard\n",
        "Node ID\tGPS Latitude (°)\tgpsLng\nroof\t48°15'N\t16°30'E\nyard\tN48 30\tE16 15\n",
        'name,position\nroof,"48.25, 16.5"\nyard,"48.5, 16.25"\n',
    ],
)
@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_sites_are_read_under_the_usual_names(tmp_path, text, encoding):
    (tmp_path / "sites.csv").write_text(text, encoding)
    assert read_sites(tmp_path / "sites.csv", print) == {
        "roof": (48.25, 16.5),
        "yard": (48.5, 16.25),
    }


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("c,16.3,48.2", "c in .*swapped"),
        ("c,48.2,-16.3", "wrong sign"),
        ("c,0,0", "line 4 .* without a fix"),
        ("a,48.2,16.3", "already has another position"),
        ("c,48,2,16,3", "more cells"),
        ("c,48.2,here", "line 4 .* not a latitude and a longitude"),
    ],
)
def test_a_wrong_site_is_named(tmp_path, row, complaint):
    (tmp_path / "sites.csv").write_text(f"id,lat,lon\na,48.21,16.31\nb,48.22,16.32\n{row}\n")
    with pytest.raises(CoopsenseError, match=complaint):
        read_sites(tmp_path / "sites.csv", print)


def test_a_site_without_a_position_is_left_out_with_a_remark(tmp_path):
    (tmp_path / "sites.csv").write_text("id,lat,lon\na,48.2,16.3\nb,n/a,16.4\nTotal,48.2,32.7\n")
    said = []
    assert read_sites(tmp_path / "sites.csv", said.append) == {"a": (48.2, 16.3)}
    assert said == ["line 3 of sites.csv has no position, and is left out"]
