"""Headers decide what a column means, and every line is used or named."""

import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxmodal as jm
from jaxmodal.io import read_building, read_channels, read_modes, read_structure
from tests.io.test_buildings import workbook


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file(rows, name="a.csv"):
    Path(name).write_text(rows.replace("|", "\n") + "\n", "utf-8")
    return name


def test_storey_heights_are_added_up_though_they_fall():
    structure = read_structure(file("Storey,Storey height,Mass|1,8,3|2,4,2|3,3.5,1"))
    assert structure.heights.tolist() == [0, 8, 12, 15.5]
    assert structure.mass.tolist() == [0, 3, 2, 1]
    assert structure.names == ("", "1", "2", "3")


@pytest.mark.parametrize(
    ("read", "rows", "message"),
    [
        (read_structure, "Storey,Storey height,Mass|1,3,1|2,6,1|3,9,1", "call it 'Elevation'"),
        (read_modes, "Floor height,phi1|7,1|4,2", "--heights-from 'Floor height'"),
        (read_modes, "Elevation (m),Sensor elevation (cm),phi1|3,420,1|6,720,2", "each be the"),
        (read_modes, "Height,Z,phi1|3,4,1|6,7,2", "each be the height"),
        (read_modes, "z,4,8,12|1,0.3,0.7,1|2,1,0.2,-1", "line 1: .* looks like a mode"),
        (read_structure, "Story,z,mass|Top,#REF!,#REF!|A,3,1", "line 2: z is '#REF!'"),
        (read_structure, "Story z mass|A 3 1|B 6 1|Top #REF! #REF!", "line 4: z is '#REF!'"),
        (read_modes, "z,phi1|soon,later|3,1", "line 2: z is 'soon'"),
        (read_modes, "z,phi1|3 m,1|6000 mm,2", "line 2: z is '3 m'"),
        (read_modes, "z (m),phi1|3000 mm,1|6000 mm,2", r"line 2: z \(m\) is '3000 mm'"),
        (read_modes, "Node,Mode,UX,UY|Mode No,Frequency,Period,|1,2,0.5,", "line 2.* one table"),
    ],
)
def test_values_that_contradict_their_header_are_refused(read, rows, message):
    with pytest.raises(jm.InputError, match=message):
        read(file(rows))


def test_two_columns_of_heights_may_differ_by_their_units_and_rounding():
    assert read_modes(file("Elevation (m),Elevation (ft),phi1|4,13.1,1")).heights == [4]


def test_an_x_that_climbs_with_the_storeys_but_misses_the_stations_is_asked_about():
    path, tower = file("Storey,X,phi1|1,3.5,1|3,11.5,2"), jm.Structure([0, 4, 8, 12])
    with pytest.raises(jm.InputError, match="--heights-from 'X'"):
        read_modes(path, structure=tower)
    assert read_modes(path, structure=tower, heights_from="X").heights.tolist() == [3.5, 11.5]


@pytest.mark.parametrize("name", ["#{}", '"#{}"', "%{}", "!{}", "//{}"])
@pytest.mark.parametrize("last", ["C", "#3"])
def test_a_line_that_fits_the_header_is_no_comment(name, last):
    rows = f"channel,z,phi1|{name.format(1)},3,1|{name.format(2)},6,2|# a remark|{last},9,3"
    assert read_modes(file(rows)).heights.tolist() == [3, 6, 9]


def test_a_row_that_was_put_aside_is_named():
    modes = read_modes(file("channel,z,phi1|A,3,1|# B,6,2|C,9,3"))
    assert modes.heights.tolist() == [3, 9] and "line 3, 'B 6 2'" in modes.notes[0]


@pytest.mark.parametrize("blank", ["", "n/a"])
def test_a_first_row_without_numbers_is_no_row_of_units(blank):
    modes = read_modes(file(f"Name,phi1|M,{blank}|T,1"), nodes=file("Name,z|M,3|T,6", "n.csv"))
    assert_array_equal(modes.shapes, [[np.nan], [1]])


ASIDES = ["# checked", "# 7,7,7", "Total,,9", "% A1,5,5", "#REF!,#REF!,#REF!", "n/a,n/a,n/a", "x"]


@settings(max_examples=150)
@given(
    names=st.lists(st.sampled_from(["A", "#", "m", "%", "!", "F", "t", "S "]), max_size=5),
    asides=st.lists(st.tuples(st.integers(0, 7), st.sampled_from(ASIDES)), max_size=3),
    separator=st.sampled_from(",;\t"),
)
def test_every_line_is_read_or_named(names, asides, separator):
    rows = [f"{name}{k},{3 * k},{k}.5" for k, name in enumerate(["A", *names], start=1)]
    lines = ["sensor,height,mode_1", *rows]
    for place, text in asides:
        lines.insert(place, text)
    try:
        modes = read_modes(file("|".join(lines).replace(",", separator)))
    except jm.InputError as error:
        assert lines[int(re.search(r"line (\d+)", str(error))[1]) - 1] in ASIDES
        return
    assert modes.shapes.ravel().tolist() == [k + 1.5 for k in range(len(rows))]
    named = re.findall(r"line (\d+)", "".join(x for x in modes.notes if "passed over" in x))
    assert [lines[int(number) - 1] for number in named] == [x for x in lines if x in ASIDES]


def test_units_typed_in_cells():
    rows = "Level,Mass,Inertia,x,y|3.5 m,2 t,50 t m2,500 cm,0 cm|7 m,1 t,25 t m2,500 cm,0 cm"
    building = read_building(file(rows))
    assert (building.unit, building.heights.tolist()) == ("m", [0, 3.5, 7])
    assert building.inertia.tolist() == [0, 50, 25] and building.centres[1].tolist() == [5, 0]
    for rows in ("z,phi1|3500 mm,1", "3500mm,1|7000mm,2", "z (mm),phi1|3500,1|7000 mm,2"):
        assert read_modes(file(rows, "b.csv"), structure=building.line).heights[0] == 3.5


@pytest.mark.parametrize(
    "rows",
    [
        "node,phi1|1.2E+03,0.5",
        'node,phi1|"1,200",0.5',
        "node;phi1|1.200;0,5",
        "node;phi1|1,20E+03;0,5",
        "node;phi1|1 200;0,5",
        "node;phi1|1200,0;0,5",
    ],
)
def test_a_node_number_however_a_spreadsheet_shows_it(rows):
    assert read_modes(file(rows), nodes=file("node,z|12,3|1200,6", "n.csv")).heights == [6]


def test_a_list_of_channels_adds_what_a_row_lacks():
    nodes = file("sensor,x,y,direction|A,7,9,Y", "n.csv")
    building = jm.Building([0, 3], [1], [90])
    found = read_channels(file("sensor,z,y,phi1|A,3,2,1"), building, nodes=nodes).channels
    assert (found.x, found.y, found.angle) == (7, 2, 90)


def test_a_plan_for_each_floor():
    floors = "height,mass,x,y,Width (mm),Depth (mm)|4,12,20,10,40000,20000|8,12,5,5,10000,10000"
    building = read_building(file(floors.replace("height", "height (m)")))
    assert building.outline[:, 2].tolist() == [[40, 20], [40, 20], [10, 10]]
    assert building.inertia.tolist() == [0, 40**2 + 20**2, 200]
    with pytest.warns(jm.ModalWarning, match="height 8.* outside the floors"):
        read_channels(file("z,x,y,dir,phi1|4,30,5,Y,1|8,30,5,Y,2", "b.csv"), building)
    assert "width and depth" in str(read_building(file("z,mass,inertia|4,1,90|8,1,20")).notes)
    with pytest.raises(jm.InputError, match="line 2: depth is 0"):
        read_building(file("z,mass,width,depth|4,1,9,0"))


@settings(max_examples=40)
@given(
    order=st.permutations(range(12)),
    signs=st.lists(st.sampled_from([1, -1]), min_size=6, max_size=6),
)
def test_wide_and_long_tables_are_the_same_readings(order, signs):
    values = np.arange(1.0, 13).reshape(3, 2, 2)  # heights; x and y; modes
    signs = np.reshape(signs, (3, 2))
    rows = [
        f"{mode + 1},{3 * k + 3},{'-' * int(signs[k, d] < 0)}{'XY'[d]},{signs[k, d] * x}"
        for (k, d, mode), x in np.ndenumerate(values)
    ]
    long = file("|".join(["mode,z,direction,value", *(rows[k] for k in order)]))
    rows = [",".join(map(str, [3 * k + 3, *x.ravel()])) for k, x in enumerate(values)]
    wide = file("|".join(["z,φx1,φx2,φy1,φy2", *rows]), "b.csv")
    for path in (long, wide):
        assert_array_equal(read_modes(path, direction="y").shapes, values[:, 1])
        found = read_channels(path, jm.Building([0, 3, 6, 9], [1] * 3, [9] * 3))
        motion = values[(found.channels.height // 3 - 1).astype(int)]
        assert_allclose(
            found.shapes, np.einsum("cd,cdm->cm", found.channels.weights[:, :2], motion)
        )
        assert len(found.channels) == 6


def test_reading_from_threads_leaves_the_warnings_alone():
    path = workbook("a.xlsx", {"A": ["z,phi1", *([k, k / 9] for k in range(1, 9))]})
    read_modes(path)
    before = list(warnings.filters)

    def read_and_warn(_):
        read_modes(path)
        with pytest.raises(jm.ModalWarning):  # the tests make every warning an error
            warnings.warn("heard", jm.ModalWarning, stacklevel=1)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(read_and_warn, range(24)))
    assert warnings.filters == before
