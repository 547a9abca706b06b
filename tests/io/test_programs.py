"""The habits of each program, and the formats that are not read."""

from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from typer.testing import CliRunner

import jaxmodal as jm
from jaxmodal import _limits
from jaxmodal._cli.app import app
from jaxmodal.io import read_channels, read_dof_modes, read_model, read_modes, read_structure
from tests.io.test_buildings import workbook
from tests.io.test_formats import GEOMETRY, UFF, dataset, integers, save_version_73, uff_mode
from tests.io.test_no_row_lost import file

K, M = np.array([[3000.0, -1000], [-1000, 1500]]), np.diag([2.0, 1])
TOWER = jm.Building([0, 3, 6], [1, 1], [50, 50])
DOFS = [(node, direction) for node in (10, 20) for direction in "xyz"]
MODEL = jm.Model(np.ones(6), np.eye(6), DOFS, nodes={10: (2, 0, 3), 20: (2, 0, 6), 30: (2, 0, 9)})


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_sap2000_masses_with_their_source():
    sheets = {
        "Assembled Joint Masses": [
            *("Joint,MassSource,U1,U2,U3,R3", "Text,Text,KN-s2/m,KN-s2/m,KN-s2/m,KN-m-s2"),
            *("1,MS1,7,7,7,0", "2,MS1,4,4,4,0", "SumAccelUX,MS1,11,0,0,0"),
        ],
        "Joint Coordinates": ["Joint,XorR,Y,Z", "Text,m,m,m", "1,0,0,3", "2,0,0,6"],
        "Joint Displacements": ["Joint,OutputCase,StepType,StepNum,U1", "2,MODAL,Mode,1,0.5"],
    }
    name = workbook("a.xlsx", sheets)
    assert read_structure(name).mass.tolist() == [0, 7, 4]
    assert read_modes(name).shapes == [[0.5]]


S2K = """TABLE:  "PROGRAM CONTROL"
   ProgramName=SAP2000   CurrUnits="Kip, ft, F"
TABLE:  "JOINT COORDINATES"
   Joint=1   CoordSys=TOP   XorR=0   Y=0   Z=2   GlobalX=0   GlobalY=0   GlobalZ=10
TABLE:  "JOINT DISPLACEMENTS"
   Joint=1   OutputCase=MODAL   StepType=Mode   StepNum=1   U1=1"""


@pytest.mark.parametrize("axis", [None, "z"])
def test_sap2000_states_its_unit_once_and_has_local_coordinates(axis):
    structure = read_structure(file("z (m),mass|3.048,1"))
    assert read_modes(file(S2K, "a.s2k"), structure=structure, axis=axis).heights == [3.048]


def turned_by(degrees, residue=0.0):
    """Node 20 has its own x at this angle."""
    x, y = np.cos(np.radians(degrees)) + residue, np.sin(np.radians(degrees))
    system = dataset(18, integers(5, 0, 0, 8, 1), "A", f"0 0 0 {x:.5E} {y:.5E} 0", f"{x} {y} 1")
    return system + dataset(15, integers(10, 0, 0, 1) + " 0 2 6", integers(20, 0, 5, 1) + " 4 0 6")


@pytest.mark.parametrize(("angle", "residue"), [(90, -4.4e-8), (60, 0), (215, 0)])
def test_a_uniaxial_sensor_in_its_own_axes_is_one_channel(angle, residue):
    name = file(turned_by(angle, residue) + uff_mode(55, 1, np.array([[3.0, 0, 0], [2, 0, 0]])))
    modes = read_channels(name, TOWER)
    assert_allclose(modes.channels.angle, [0, angle], atol=1e-3)
    assert_allclose(modes.shapes, [[3], [2]])
    assert read_modes(name, direction="x", axis="z").shapes == [[3]]


def test_a_skew_pair_of_sensors_gives_both_global_axes():
    name = file(turned_by(30) + uff_mode(55, 1, np.array([[0, 1.0, 0], [2, 4, 0]])))
    assert_allclose(read_modes(name, direction="x", axis="z").shapes, [[3**0.5 - 2]], rtol=1e-4)


def test_a_direction_without_a_sensor_is_no_measured_zero_but_a_support_is():
    rows = "z,Mode,UX,UY,RY|0,1,0,0,0.1|3,1,0,0.2,0|6,1,1,0,0"
    assert read_modes(file(rows), direction="x").heights.tolist() == [0, 6]


def test_coordinates_that_may_be_in_a_nodes_own_system_warn():
    system = dataset(2420, "1", "Part", integers(1, 0, 8), "A", "1 0 0", "0 1 0", "0 0 1", "0 0 9")
    name = file(system + GEOMETRY[2411] + uff_mode(55, 1, np.ones((2, 3))), "a.uff")
    with pytest.warns(jm.ModalWarning, match=r"\(2, 0, 6\).*\(2, 0, 15\).*--nodes"):
        assert read_modes(name, direction="x").heights.tolist() == [3, 6]
    nodes = file("node,z|10,12|20,15")
    assert read_modes(name, direction="x", nodes=nodes).heights.tolist() == [12, 15]


def test_the_command_counts_that_doubt_among_its_warnings():
    system = dataset(2420, "1", "Part", integers(1, 0, 8), "A", "1 0 0", "0 1 0", "0 0 1", "0 0 9")
    name = file(system + GEOMETRY[2411] + uff_mode(55, 1, np.ones((2, 3))), "a.uff")
    arguments = ["expand", name, "--floors", "6", "--direction", "x", "--method", "spline"]
    with pytest.warns(jm.ModalWarning):
        printed = CliRunner().invoke(app, arguments, catch_exceptions=False).stderr
    assert printed.count("dataset 2411") == 1 and "warning: a.uff: dataset 2411" in printed


def test_test_points_must_be_where_the_models_nodes_are():
    assert list(read_dof_modes(file(UFF), MODEL).sensors) == ["10:x", "20:x"]
    in_mm = jm.Model(
        np.ones(6), np.eye(6), DOFS, nodes={n: 1e3 * x for n, x in MODEL.nodes.items()}
    )
    assert len(read_dof_modes(file(UFF), in_mm).sensors) == 2
    with pytest.raises(jm.InputError, match=r"geometries disagree.* node 20 .* is node 30"):
        read_dof_modes(file(UFF.replace("6.00000E+00", "9.00000E+00")), MODEL)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Azimuth,Elevation", "90,-36.869898"),
        ("Direction,Elevation (deg)", "X,-36.869898"),
        ("Azimuth,Dip", "90,36.869898"),
        ("dir_x,dir_y,dir_z", "0.8,0,-0.6"),
    ],
)
def test_an_inclined_sensor(header, cells):
    sensors = read_dof_modes(file(f"node,{header},mode_1|20,{cells},1"), MODEL).sensors
    assert_allclose(sensors.toarray(), [[0, 0, 0, 0.8, 0, -0.6]], atol=1e-6)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("z,x,y,Azimuth,Elevation (deg),phi1|3,0,0,90,40,1", "line 2: the direction is"),
        ("z,x,y,Azimuth,Elevation,phi1|3,0,0,90,40,1", "may be a height or an angle"),
        ("z,x,y,Azimuth,Tilt,phi1|3,0,0,90,40,1", "Tilt may tilt the sensors"),
    ],
)
def test_a_building_has_no_inclined_channels(rows, message):
    with pytest.raises(jm.InputError, match=message):
        read_channels(file(rows), TOWER)


def test_a_reading_at_a_freedom_that_was_eliminated_is_refused():
    model = jm.Model(np.ones(5), np.eye(5), DOFS[1:])
    with pytest.raises(jm.InputError, match=r"line 2: .* no row for '10:x'.*constraint"):
        read_dof_modes(file("node,direction,mode_1|10,x,1|20,x,0.8"), model)
    at_a_roller = read_dof_modes(file("node,direction,mode_1|10,x,0.01|20,x,0.8"), model)
    assert list(at_a_roller.sensors) == ["20:x"] and "10:x" in at_a_roller.notes[0]


STEP = "   E I G E N V A L U E   O U T P U T\n 1 9.87 3.14 {} 0\n   E F F E C T I V E\n 1 7 7 7 7\n"
LISTING = (
    STEP.format(0.5)
    + STEP.format(0.3)
    + "   E I G E N V A L U E    N U M B E R  1\n displacements (vx,vy,vz) for set A\n 3 1. 0. 0.\n"
    + STEP.format(0.2)
)


def test_each_step_of_a_listing_has_its_own_frequencies():
    assert read_modes(file(LISTING, "a.dat"), nodes=file("node,z|3,3")).frequencies == [0.3]


@pytest.mark.parametrize("as_cells", [True, False])
def test_directions_as_text_in_matlab_73(as_cells):
    save_version_73("a.mat", {"Phi": [[1, 3], [-2, 4]], "heights": [3, 6]})
    with h5py.File("a.mat", "r+") as mat:
        texts = {"#refs#/a": ["X"], "#refs#/b": ["-X"]} if as_cells else {"direction": ["X ", "-X"]}
        for name, rows in texts.items():
            mat[name] = np.array([list(map(ord, row)) for row in rows], "u2").T
            mat[name].attrs["MATLAB_class"] = np.bytes_("char")
        if as_cells:
            mat["direction"] = np.array([[mat[name].ref for name in texts]], h5py.ref_dtype)
    assert read_modes("a.mat").shapes.tolist() == [[1, 3], [2, -4]]


def test_directions_that_cannot_be_read_are_not_dropped():
    scipy.io.savemat("a.mat", {"Phi": np.ones((3, 2)), "z": [1, 2, 3], "direction": [1, -1]})
    with pytest.raises(jm.InputError, match="direction is not a list of 3 directions"):
        read_modes("a.mat")


def test_pyoma2_names_its_columns():
    sheets = {
        "sensors names": [",0", "1,a"],
        "sensors coordinates": [",y,x,z", "a,2,7,6"],
        "sensors directions": [",z,y,x", "a,0,-1,0"],
    }
    np.save("phi.npy", [[0.5]])
    found = read_channels("phi.npy", TOWER, nodes=workbook("geo.xlsx", sheets)).channels
    assert (found.x, found.y, found.height, found.angle) == (7, 2, 6, 270)


DMIG = """$ small, large and free fields
DMIG    KAAX           0       6       2       0                       2
DMIG    KAAX           5       1               5       1   3.0+3
DMIG*   KAAX                           7               2
*                      5               1-1.000000000D+03
*                      7               2 1.500000000D+03
DMIG,MAAX,0,1,1,0,,,2
DMIG,MAAX,5,1,,5,1,2.,,+A
+A,7,2,0.
DMIG,MAAX,7,2,,7,2,1.
DMIG,PAX,0,9,1,0,,,1
DMIG,PAX,1,0,,5,1,9."""
ENTRIES = "1 1 {0[0][0]}|1 2 {0[0][1]}|2 2 {0[1][1]}"


@pytest.mark.parametrize("program", ["nastran", "calculix", "ansys"])
def test_matrices_are_known_by_their_content(program):
    if program == "nastran":
        files = [file(DMIG, "a.txt")] * 2
    elif program == "calculix":
        files = [file(ENTRIES.format(x), name) for x, name in ((M, "a.mas"), (K, "a.sti"))]
        files.append(file("5.1|7.2", "a.dof"))
    else:
        files = ["M.mmf", "K.txt", file("Matrix Eqn Node DOF|1 5 UX|2 7 UY", "map.txt")]
        for name, matrix in zip(files, (M, K), strict=False):
            with Path(name).open("wb") as stream:
                scipy.io.mmwrite(stream, sparse.coo_array(matrix))
    model = read_model(*files)
    assert_array_equal([model.mass.toarray(), model.stiffness.toarray()], [M, K])
    assert list(model.dofs) == ["5:x", "7:y"]


@pytest.mark.parametrize("rows", ["node,direction|M,x|T,x", "node direction|M x|T x"])
def test_dofs_that_have_no_numbers(rows):
    np.savez("a.npz", M=M, K=K)
    assert list(read_model("a.npz", "a.npz", file(rows)).dofs) == ["M:x", "T:x"]


INP = "*Heading|*Node, nset=A|5, 1.5, 0, 3|** a remark|7, 2.|*NODE PRINT|U|*Element|1, 5, 7"
BDF = "BEGIN BULK|GRID    5               1.5     0.      30.-1|GRID*,7,,2.,0.|*,0.|ENDDATA"


@pytest.mark.parametrize("deck", [INP, BDF, "GRID,X,Y,Z|5,1.5,0,3|7,2,0,0"])
def test_the_nodes_of_a_deck(deck):
    nodes = read_model(*[file(DMIG)] * 2, nodes=file(deck, "deck.dat")).nodes
    assert {name: x.tolist() for name, x in nodes.items()} == {"5": [1.5, 0, 3], "7": [2, 0, 0]}


@pytest.mark.parametrize(
    "deck",
    [INP.replace("nset=A", "system=C"), f"*Instance|0, 0, 9|{INP}", BDF.replace(",,2", ",4,2")],
)
def test_nodes_in_other_axes_are_refused(deck):
    with pytest.raises(jm.InputError, match=r"line \d: .* not read; give a table"):
        read_model(*[file(DMIG)] * 2, nodes=file(deck, "deck"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("       2       2       6       2KAA     1P,3E23.16|       1       1       1", "OUTPUT4"),
        ("    1C|    1UUSER|    2C      20", ".frd"),
        ("STAAD SPACE|JOINT COORDINATES|1 0 0 0", "STAAD"),
        ("\x64\x00\x00\x00\x04\x00\x00\x00\x02\x01", "not a text file"),
    ],
)
def test_a_format_that_is_not_read_is_told_so(content, message):
    for read in (read_modes, lambda name: read_model(name, name)):
        with pytest.raises(jm.InputError, match=f"{message}.*jaxmodal reads .*Matrix Market"):
            read(file(content, "a.dat"))


def test_the_limits_of_files_hold_the_largest_matrices():
    line = f"{_limits.MAX_MODEL_DOFS} {_limits.MAX_MODEL_DOFS} {-np.pi:.16e}\n"
    assert len(line) * _limits.MAX_MODEL_ENTRIES <= _limits.MAX_MATRIX_BYTES
    assert 8 * _limits.MAX_FULL_MASS_STATIONS**2 + 1024 <= _limits.MAX_FILE_BYTES


SAMPLES = [DMIG, INP, BDF, S2K, LISTING, ENTRIES.format(K), "5,1, 5,1, 4.|7,2, 5,1, 1."]
SAMPLES += [turned_by(60) + uff_mode(55, 1, np.array([[3.0, 0, 0], [2, 0, 0]]))]
SAMPLES += ["node,z,x,y,Azimuth,Dip,mode_1|10,3,1,1,0,0,1|20,6,1,1,90,0,2"]
JUNK = st.sampled_from(["", "-", "nan", "1e999", "9" * 30, "0", "|", ",", "*", " "]) | st.text(
    max_size=3
)


@pytest.mark.filterwarnings("ignore::jaxmodal.ModalWarning")
@settings(max_examples=300)
@given(text=st.sampled_from(SAMPLES), place=st.floats(0, 1), cut=st.integers(0, 9), junk=JUNK)
def test_damage_gives_an_answer_or_an_input_error(text, place, cut, junk):
    start = int(place * len(text))
    name = file(text[:start] + junk + text[start + cut :], "a.sti" if text[0] in "15" else "a")
    with suppress(jm.InputError):
        assert np.isfinite(read_channels(name, TOWER).channels.weights).all()
    with suppress(jm.InputError):
        assert not np.isinf(read_dof_modes(name, MODEL).shapes).any()
    with suppress(jm.InputError):
        assert np.isfinite(read_model(name, name).stiffness.data).all()
    with suppress(jm.InputError):
        assert np.isfinite(read_structure(name).heights).all()
