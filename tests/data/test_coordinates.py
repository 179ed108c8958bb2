"""A column of whole points gives the coordinates that were written into it."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from support import assert_same_fit, quiet

from spillreg import DataError, SpillregWarning, datasets, fit, nearby, read
from spillreg.data.coordinates import read_points
from spillreg.data.variable import Variable

SPELLINGS = {
    "geopoint": "{} {} 1650.5 4.9".format,
    "geopoint below the sea": " {} {} -12 5 ".format,
    "two numbers": "{} {}".format,
    "from a web map": "{}, {}".format,
    "no space": "{},{}".format,
    "well-known text": lambda lat, lon: f"POINT ({lon} {lat})",
    "with a height": lambda lat, lon: f"Point Z({lon} {lat} 3)",
    "well-known binary": lambda lat, lon: shapely.Point(lon, lat).wkb,
    "shapely": lambda lat, lon: shapely.Point(lon, lat),
}


def column(values):
    return Variable("gps", pd.Series(values))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_of_a_point(spelling, tmp_path):
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform(-90, 90, 50), rng.uniform(-180, 180, 50)
    lat[:2] = 3e-5, -1
    values = [*map(SPELLINGS[spelling], lat, lon), None]
    if isinstance(values[0], str):
        pd.DataFrame({"id": range(51), "gps": values}).to_csv(tmp_path / "a.csv", index=False)
        values = read(tmp_path / "a.csv")["gps"]
    found = read_points(column(values), sphere=True)
    np.testing.assert_array_equal(found, [np.append(lat, np.nan), np.append(lon, np.nan)])


def test_a_geodataframe_says_what_its_units_are():
    points = geopandas.GeoSeries.from_xy([36.8, 36.9], [-1.3, -1.2], crs=4326)
    projected = points.to_crs(32737)
    with pytest.raises(DataError, match=r"projection WGS 84 / UTM zone 37S.*to_crs\(4326\)"):
        read_points(column(projected), sphere=True)
    found = read_points(column(projected.to_crs(4326)), sphere=True)
    np.testing.assert_allclose(found, [points.y, points.x])
    found = read_points(column(projected), sphere=False)
    np.testing.assert_array_equal(found, [projected.y, projected.x])
    for degrees in (points, ["-1.3 36.8 0 5"]):
        with pytest.warns(SpillregWarning, match="is in degrees"):
            read_points(column(degrees), sphere=False)


@quiet
def test_a_geodataframe_gives_the_fit_of_its_coordinates(tmp_path):
    data = datasets.villages(seed=0)
    expected = fit("Y ~ lim(D)", data, network=nearby(6, lat="lat", lon="lon"), vcov="HC1")
    points = geopandas.points_from_xy(data["lon"], data["lat"], crs=4326)
    frame = geopandas.GeoDataFrame(data[["Y", "D"]], geometry=points)
    frame.to_parquet(tmp_path / "a.parquet")
    near = nearby(6, lat="geometry", lon="geometry")
    for table in (frame, tmp_path / "a.parquet"):
        assert_same_fit(fit("Y ~ lim(D)", table, network=near, vcov="HC1"), expected)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("1,5", "decimal points"),
        ("-1,3 36,8", "decimal points"),
        ("no signal", "set it to missing"),
        ("[36.8, -1.3]", "which coordinate comes first"),
        ((36.8, -1.3), "which coordinate comes first"),
        (shapely.box(0, 0, 1, 1), "Polygon.*centroid"),
    ],
    ids=range(6),
)
def test_what_is_not_a_point(value, message):
    with pytest.raises(DataError, match=f"Row 2 of `gps`.*{message}"):
        read_points(column(["-1.3 36.8", value]), sphere=True)


def test_a_point_used_as_a_number_gets_code_that_splits_it(data):
    data["gps"] = [f"{k / 600:.4f} {36 + k % 7 / 10} 1650 5" for k in range(600)]
    with pytest.raises(DataError, match="holds whole points") as caught:
        fit("Y ~ D + gps", data)
    exec(str(caught.value).partition("split it, with ")[2], {"data": data})
    np.testing.assert_allclose(data["lon"], 36 + np.arange(600) % 7 / 10)
