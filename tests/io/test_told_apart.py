"""What tells rows apart: directions, frequencies, blocks and groups. None is dropped in silence."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxmodal as jm
from jaxmodal.io import read_modes, read_structure

SHAPES = [[0.25, -0.75], [1, 0.5]]
ONE, TWO = "3,0.25\n6,1\n", "3,-0.75\n6,0.5\n"
BODY = "3,0.25,-0.75\n6,1,0.5\n"


@pytest.fixture
def file(tmp_path):
    def write(content, extension="csv"):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.{extension}"
        path.write_text(content, encoding="utf-8")
        return path

    return write


@pytest.mark.parametrize(
    ("header", "along", "against", "across"),
    [
        ("Direction", "+X", "-X", "Y"),
        ("Dir", "X+", "X-", "UZ"),
        ("Orientation", "East", "W", "N-S"),
        ("Direction", "0", "180°", "90"),
        ("Azimuth", "90", "270", "360"),
        ("Angle", "0", "180", "90"),
        ("Angle", "0.0", "180.0", "90.0"),
        ("Direction", "0", '"3,1416"', '"1,5708"'),
        ("Direction", "1", "-1", "2"),
        ("DOF", "UX", "-UX", "RZ"),
        ("Channel", "A:+X", "B:-X", "A:+Y"),
        ("Channel", "accX1", "-accX2", "accY1"),
        ("Facing", "East", "West", "North"),
        ("Direction", "Global X", "X neg", "Acc Y"),
        ("Component", "HNE", "-HNE", "HNN"),
    ],
)
def test_channels(file, header, along, against, across):
    path = file(f"z,{header},phi1,phi2\n3,{along},.25,-.75\n3,{across},9,9\n6,{against},-1,-.5\n")
    assert read_modes(path, direction="EW").shapes.tolist() == SHAPES
    with pytest.raises(jm.InputError, match=r"several directions.*--direction"):
        read_modes(path)


@pytest.mark.parametrize(
    "content",
    [
        "Channel,z,phi1\n1F_E,3,.25\n1F_N,3,9\n2F_E,6,1\n",
        "z,Remark,phi1\n3,Floor 1 X,.25\n3,Floor 1 Y,9\n6,Floor 2 X,1\n",
        "z,Remark,phi1\n3,stair E,.25\n6,stair N,1\n",  # places, and no directions
        "z,Dir,phi1\n3,X,.25\n,Y,9\n6,X,1\n,Y,9\n",  # merged cells
        "# East-West\nz,phi1\n3,.25\n6,1\n# North-South\n3,9\n6,9\n",
        "TABLE: Y\nz,phi1\n3,9\nTABLE: X\nz,phi1\n3,.25\n6,1\n",
    ],
)
def test_directions_without_a_column_of_their_own(file, content):
    assert read_modes(file(content), direction="x").shapes.tolist() == [[0.25], [1]]


def test_directions_in_the_table_of_sensors(file):
    nodes = file("name,height,direction\na,3,EW\nb,3,NS\nc,6,EW\n")
    path = file("name,phi1\na,0.25\nb,9\nc,1\n")
    assert read_modes(path, nodes=nodes, direction="x").shapes.tolist() == [[0.25], [1]]


def blocks(title, header="", first=""):
    return first + "".join(
        f"{title.format(k=k, f=f, t=1 / f)}\n{header}{rows}\n"
        for k, f, rows in ((1, 0.5, ONE), (2, 2.0, TWO))
    )


def listing(title, row):
    return "".join(
        title.format(k=k + 1, f=f, e=(2 * np.pi * f) ** 2)
        + "".join(row.format(z, x[k]) for z, x in zip((3, 6), SHAPES, strict=True))
        for k, f in enumerate((0.5, 2.0))
    )


WITH_FREQUENCIES = {
    "in names": f"z,Mode 1 (0.5 Hz),Mode 2 T=0.5s\n{BODY}",
    "as names": f"z,0.5,2.0\n{BODY}",
    "periods as names": f"z,2.00,0.50\n{BODY}",
    "a bare row": f"z,phi1,phi2\n,0.5,2\n{BODY}",
    "a row above": f"Period (s),2,0.5\nz,phi1,phi2\n{BODY}",
    "a row below": f"z,phi1,phi2\n{BODY}omega [rad/s],3.141593,12.56637\n",
    "a comment": f"# frequencies: 0.5, 2.0\nz,phi1,phi2\n{BODY}",
    "a comment, over turned columns": "# frequencies: 0.5, 2\nz,phi2,phi1\n3,-0.75,0.25\n6,0.5,1\n",
    "a bare row, under turned columns": "z,phi2,phi1\n,2,0.5\n3,-0.75,0.25\n6,0.5,1\n",
    "a column": "Period,z,Shape\n0.5,3,-0.75\n0.5,6,0.5\n2,3,0.25\n2,6,1\n",
    "a row per mode": "Mode,Freq (Hz),3 m,6 m\n1,0.5,0.25,1\n2,2,-0.75,0.5\n",
    "another table": "TABLE: A\nMode,Period\n1,2\n2,0.5\nTABLE: B\nz,phi1,phi2\n" + BODY,
    "as names, falling": "z,2 Hz,0.5 Hz\n3,-0.75,0.25\n6,0.5,1\n",
    "as units": f"z,phi1,phi2\nm,0.5 Hz,2 Hz\n{BODY}",
    "a bare row above": f",0.5 Hz,2 Hz\nz,phi1,phi2\n{BODY}",
    "a bare row of periods": f"z,phi1,phi2\n,2,0.5\n{BODY}",
    "beside damping": f"z,phi1,phi2\nNat. freq. f [1/s],0.5,2\nzeta [%],1,2\n{BODY}",
    "a comment each": f"# Mode 1: 0.5 Hz\n# Mode 2: T = 0.5 s\nz,phi1,phi2\n{BODY}",
    "symbols in a comment": f"# f1 = 0.5 Hz, f2 = 2 Hz\nz,phi1,phi2\n{BODY}",
    "a list above": f"Mode,Period T (s)\n1,2\n2,0.5\n\nz,phi1,phi2\n{BODY}",
    "a list below": f"z,phi1,phi2\n{BODY}Mode,f (Hz)\nMode 1,0.5\nMode 2,2\n",
    "a list beside": "z,phi1,phi2,Mode,Freq\n3,0.25,-0.75,1,0.5\n6,1,0.5,2,2\n",
    "a list across": f"TABLE: A\n,Mode 1,Mode 2\nFreq,0.5,2\nTABLE: B\nz,phi1,phi2\n{BODY}",
    "merged cells": "Mode,T,z,Shape\n1,2,3,0.25\n,2,6,1\n2,0.5,3,-0.75\n,0.5,6,0.5\n",
    "a row per mode, then its frequency": "Mode / Height,z=3,z=6,f\n1,0.25,1,0.5\n2,-0.75,0.5,2\n",
    "wordy titles": blocks(
        "Mode {k} of 2 - bending X, MAC 0.9\nNatural frequency: {f} Hz", "z,u\n"
    ),
    "blocks with the height last": listing("Mode {k} ({f} Hz)\nphi,z\n", "{1},{0}\n"),
    "titled blocks": blocks("Mode {k} ({f} Hz)", "height,amplitude\n"),
    "commented blocks": blocks("# f = {f} Hz", first="height,value\n"),
    "bare blocks": blocks("Eigenvector {k}, T = {t} s"),
    "spaced blocks": blocks("Mode shape {k}  f={f}", "z ux\n").replace(",", " "),
    "nastran": listing(
        "1    JOB 7    PAGE 2\n   CYCLES = {f:E}   R E A L   E I G E N V E C T O R   N O .  {k}\n\n"
        "  POINT ID.   TYPE   T1   T2   T3   R1   R2   R3\n",
        "    {}   G  {:E}  0.0  0.0  0.0  0.0  0.0\n",
    )
    + " F O R C E S\n  POINT ID.   TYPE   T1   T2\n   3   G  9. 9.\n",
    "nastran without cycles": listing(
        " EIGENVALUE =  {e:E}\n R E A L   E I G E N V E C T O R   N O .  {k}\n"
        "  POINT ID.   TYPE   T1   T2\n",
        "    {}   G  {:E}  0.0\n    9   L  1.0  1.0\n",
    ),
    "ansys with a header on each page": listing(
        " LOAD STEP=  1  SUBSTEP=  {k}\n  FREQ=  {f}\n", "  NODE   UX\n   {}  {:.4E}\n"
    ),
    "any listing": listing(
        " MODE NUMBER {k}   FREQUENCY = {f} HZ\n JOINT  X-TRANS  Y-TRANS\n", " {} {} 0.0\n"
    ),
    "axes as shapes": listing("Mode {k} {f} Hz\nNode X Y Z\n", "{} {} 0 0\n"),
    "ansys": listing(
        " MAXIMUM ABSOLUTE VALUES\n LOAD STEP=  1  SUBSTEP=  {k}\n  FREQ=  {f}  LOAD CASE= 0\n"
        "  NODE   UY   UX   USUM\n",
        "   {}  0.0000{:+.4E}  9.0\n",
    ),
    "abaqus": " E I G E N V A L U E    O U T P U T\n 1 9.87 3.14 0.5 1\n 2 158 12.6 2.0 1\n"
    + listing(
        " E I G E N V A L U E    N U M B E R  {k}\n  NODE FOOT-  U1  U2\n       NOTE\n",
        "   {}   {:E}  0.0\n",
    ),
}


@pytest.mark.parametrize("form", WITH_FREQUENCIES)
def test_modes_and_their_frequencies(file, form):
    modes = read_modes(file(WITH_FREQUENCIES[form]), nodes=file("node,z\n3,3\n6,6\n"))
    assert (modes.heights.tolist(), modes.shapes.tolist()) == ([3, 6], SHAPES)
    assert_allclose(modes.frequencies, [0.5, 2], rtol=1e-6)


@pytest.mark.parametrize(
    ("content", "hertz"),
    [
        ("Dir,Mode,Freq,z,u\nX,1,0.5,3,1\nY,1,0.51,3,1\n", [0.51]),
        ("Dir,z,phi1\nX,3,1\nY,3,1\nTABLE: A\nDir,Mode,Freq\nX,1,0.5\nY,1,0.51\n", [0.51]),
        ("TABLE: X\nz,phi1\nFreq,0.5\n3,1\nTABLE: Y\nz,phi1\nFreq,0.7\n3,1\n", [0.7]),
        ("# X\nz,phi1,phi2\nFreq,0.5,2\n3,1,1\n# Y\nFreq,0.7,3\n3,1,1\n", None),
        ("z,phi1\n3,1\nTABLE: Model\nMode,Freq\n1,0.5\nTABLE: Test\nMode,Freq\n1,0.7\n", None),
    ],
)
def test_no_mode_gets_the_frequency_of_another(file, content, hertz):
    modes = read_modes(
        file(f"TABLE: Modes\n{content}".replace("Modes\nTABLE: ", "")), direction="y"
    )
    assert_array_equal(modes.frequencies, hertz)
    assert hertz or re.search("(none|neither) is used", "".join(modes.notes))


def test_a_sheet_per_mode(file):
    path = file(f"TABLE: Mode 2\nz,phi\n{TWO}TABLE: Mode 1\nz,phi\n{ONE}")
    assert read_modes(path).shapes.tolist() == SHAPES
    assert read_modes(path, sheet="Mode 2").mode_numbers.tolist() == [2]


@pytest.mark.parametrize("sensors", ["A,B,C", "101,102,103", "phi1,phi2,phi3"])
def test_a_row_per_mode_with_named_sensors(file, sensors):
    nodes = file("sensor,z\n" + "".join(map("{},{}\n".format, sensors.split(","), (3, 6, 9))))
    modes = read_modes(file(f"Mode,Freq,{sensors}\n1,0.5,1,2,3\n2,2,-3,1,2\n"), nodes=nodes)
    assert (modes.heights.tolist(), modes.frequencies.tolist()) == ([3, 6, 9], [0.5, 2])
    assert modes.shapes.T.tolist() == [[1, 2, 3], [-3, 1, 2]]


def test_bmodes_gives_fractions_of_the_length(file):
    block = " ---- Mode No. 1  (freq = 0.5E+00 Hz)\nspan_loc\ts-s disp\tf-a disp\tf-a slope\n"
    path = file(f"{block} 0.3333\t1\t0.25\t7\n 1.0000\t2\t1\t7\n")
    modes = read_modes(path, structure=jm.Structure([0, 3, 6, 9]), shapes_from="f-a disp")
    assert (modes.heights.tolist(), modes.shapes.tolist()) == ([3, 9], [[0.25], [1]])


@pytest.mark.parametrize("title", ["# Test {k}", "", "Run{k}", "z,phi"])
def test_blocks_that_differ_are_not_merged(file, title):
    path = file(blocks(title, first="z,phi\n").replace("z,phi\nz,phi", "z,phi"))
    with pytest.raises(jm.InputError, match="--where 'block=1'"):
        read_modes(path)
    assert read_modes(path, where={"block": 2}).shapes.tolist() == [[-0.75], [0.5]]


@settings(max_examples=100)
@given(
    name=st.sampled_from(
        ["Direction", "Load case", "Setup", "Frequency", "Storey", "Mode", "Q", "Sensor", "f", "X"]
    ),
    labels=st.sampled_from([("1", "2"), ("X", "Y"), ("a", "b"), ("0.5", "1.5"), ("90", "0")]),
    shapes=st.sampled_from(["mode_1", "shape"]),
    factor=st.sampled_from([-1, 0.05, 1, 1.02, 3]),
    order=st.permutations(range(4)),
    columns=st.permutations(range(3)),
)
def test_a_column_that_tells_rows_apart_never_changes_a_result_in_silence(
    file, name, labels, shapes, factor, order, columns
):
    rows = [(z, x, z * k) for x, k in zip(labels, (1, factor), strict=True) for z in (3, 6)]
    rows = [("z", name, shapes), *(rows[k] for k in order)]
    try:
        modes = read_modes(file("\n".join(",".join(str(x[k]) for k in columns) for x in rows)))
    except jm.InputError as error:
        assert re.search(rf"(?i)\b{name}s?\b", str(error).partition(".csv")[2])
        return
    if len(modes.heights) == 2:  # as two modes
        assert sorted(modes.shapes[0]) == sorted([3, 3 * factor])
    else:  # as more sensors, which must agree unless the column names or places them
        assert abs(factor - 1) < 0.1 or name in ("Sensor", "X")
        # The longest coordinate is the height, and then it is z that tells the rows apart.
        told = "z" if any(f"{name} is taken as the height" in x for x in modes.notes) else name
        assert any("several rows" in note and repr(told) in note for note in modes.notes)


def test_a_storey_has_one_height(file):
    structure = read_structure(file("Story,Elevation,Mass\nA,4,1\nB,7,1\n"))
    for columns, a, b in (("X,Y", "20,12", "20.4,12"), ("X,Y", "5,1", "5,6"), ("Height", 3, 3)):
        path = file(f"Story,{columns},phi1\nA,{a},1\nB,{b},2\n")
        assert read_modes(path, structure=structure).heights.tolist() == [4, 7]
    for options in ({}, {"heights_from": "Z"}):
        with pytest.raises(jm.InputError, match=r"'B' is at 6 by 'Z', but at 7 in"):
            read_modes(file("Story,Z,phi1\nA,4,1\nB,6,2\n"), structure=structure, **options)


def test_z_is_the_height_of_a_wide_building(file):
    path = file("x,y,z,phi1\n0,0,3,1\n40,0,9,2\n")
    assert read_modes(path, structure=jm.Structure([0, 3, 6, 9])).heights.tolist() == [3, 9]


@pytest.mark.parametrize(
    "content", ["Mode,Value\n1,1\n1,2\n2,3\n2,4", "Mode 1\n1\n2\nMode 2\n3\n4"]
)
def test_modes_one_below_the_other_without_heights(file, content):
    with pytest.raises(jm.InputError, match="--heights"):
        read_modes(file(content))
    assert read_modes(file(content), heights=[3, 6]).shapes.tolist() == [[1, 3], [2, 4]]


STOREYS = "TABLE: Storeys\nStory,Elevation\nA,4\nB,7\n"


@pytest.mark.parametrize(
    ("read", "content", "nodes"),
    [
        (read_modes, f"TABLE: Modes\nStory,Z,phi1\nB,6,1\n{STOREYS}", None),
        (read_modes, f"TABLE: Modes\nStory,phi1\nB,1\n{STOREYS}", "Story,Z\nB,6\n"),
        (read_modes, "Story,Z,Mode,Value\nB,6,1,1\nB,7,2,1\n", None),
        (read_modes, "Node,phi1\n1,1\n", "Node,Z\n1,6\n1,7\n"),
        (read_modes, "Story,Z,phi1\nStory2,6,1\n", "Name,Z\nStory2,7\n"),
        (read_structure, f"TABLE: Mass\nStory,Z,Mass\nB,6,1\n{STOREYS}", None),
    ],
)
def test_tables_that_disagree_are_refused_with_both_heights(file, read, content, nodes):
    with pytest.raises(jm.InputError, match=r"is at (both )?6 .* 7\b.*correct one"):
        read(file(content), nodes=nodes and file(nodes))


@pytest.mark.parametrize("column", ["Combo", "Tower"])
def test_masses_of_different_cases_are_not_added(file, column):
    with pytest.raises(jm.InputError, match=f"several of '{column}'"):
        read_structure(file(f"{column},Elevation,Mass\nA,3,1\nB,3,2\n"))


def test_an_etabs_export_with_a_basement(file):
    structure = read_structure(
        file(
            "TABLE: Centers Of Mass\nStory,Mass X,XCM,YCM,XCR\n,kg,m,m,m\nS2,5,9,9,9\nS1,7,9,9,9\n"
            "TABLE: Point Bays\nLabel,X,Y\n1,0,0\n2,30,20\n"
            "TABLE: Story Definitions\nTower,Name,Height\n,,m\nT1,S2,3\nT1,S1,4\n"
            "TABLE: Tower and Base Story Definitions\nTower,BSName,BSElev\n,,mm\nT1,Pit,-6000\n"
        )
    )
    assert (structure.heights.tolist(), structure.mass.tolist()) == ([-6, -2, 1], [0, 7, 5])


@pytest.mark.parametrize(
    "content", ["0.25 0.6 1", "1 0.6 0.25", "2 4 6 7", "0 0.6 1\n0 -1 1", "1 0.6 0.2\n1 -1 -0.5"]
)
def test_a_mode_is_not_taken_for_heights(file, content):
    with pytest.raises(jm.InputError, match="--heights"):
        read_modes(file(content), structure=jm.Structure.uniform(8))


def test_a_recorder_writes_a_row_per_mode(file):
    with pytest.raises(jm.InputError, match="leave out --heights"):
        read_modes(file(BODY), heights=[3, 6])
    modes = read_modes(file("0.25 0.6 1\n-1 0 1\n"), heights=[2, 4, 6])
    assert modes.shapes.T.tolist() == [[0.25, 0.6, 1], [-1, 0, 1]]


def test_noise_in_percent_is_of_the_peak(file):
    assert_allclose(read_modes(file("z,phi1,sd\n3,10,2%\n6,-50,0.3\n")).noise, [[1], [0.3]])


def test_the_order_of_a_matrix(file):
    path = file("1 0 0\n0 2 0\n0 0 3\n")
    assert "--roof-first" in read_structure(path).notes[-1]
    assert read_structure(path, roof_first=True).mass.tolist() == [0, 3, 2, 1]


def test_an_abaqus_matrix(file):
    path = file("7,1, 7,1, 4.\n7,2, 7,2, 9.\n8,1, 7,1, 1.\n8,1, 8,1, 2e0\n8,2, 8,2, 9.\n", "mtx")
    nodes = file("node,z\n8,3\n7,6\n")
    with pytest.raises(jm.InputError, match="--direction"):
        read_structure(path, nodes=nodes)
    mass = read_structure(path, nodes=nodes, direction="x").mass
    assert_array_equal(mass[1:, 1:], np.array([[2, 1], [1, 4]]))


@pytest.mark.parametrize("entry", ["{0},1, {0},1, {0}.\n", "{0} {0} {0}.\n"])
def test_nodes_of_a_matrix_that_share_a_floor(file, entry):
    path, nodes = file("".join(map(entry.format, (1, 2, 3))), "mtx"), "node,z\n1,6\n2,3\n3,6\n"
    assert read_structure(path, nodes=file(nodes)).mass.tolist() == [0, 2, 4]
