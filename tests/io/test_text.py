"""Text tables, in the ways that people, Windows and spreadsheets save them."""

import csv
from io import StringIO

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

import jaxmodal as jm
from jaxmodal.io import read_modes
from jaxmodal.io._formats.encoding import read_text

CLEAN = "height,mode_1,mode_2\n3.5,0.25,-0.75\n7,0.625,-0.5\n10.5,1,1\n"
HEADER, _, BODY = CLEAN.partition("\n")
SPACED = BODY.replace(",", " ")
HEIGHTS = [3.5, 7, 10.5]
SHAPES = np.array([[0.25, -0.75], [0.625, -0.5], [1, 1]])


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "modes.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_modes(path, **options)

    return run


def european(text):
    return text.replace(",", ";").replace(".", ",")


def with_column(name, cells):
    return "".join(f"{x},{line}\n" for x, line in zip([name, *cells], CLEAN.split(), strict=True))


AS_CLEAN = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "two marks": "\ufeff\ufeff" + CLEAN,
    "cp1252": f"Höhe [m],Mode 1,Mode 2\n{BODY}".encode("cp1252"),
    "cp1251": f"Высота,Форма 1,Форма 2\n{BODY}".encode("cp1251"),
    "cp1253": f"z,φ1,φ2\n{BODY}".encode("cp1253"),
    "gbk": f"标高,振型1,振型2\n{BODY}".encode("gbk"),
    "cp932": f"高さ,1次,2次\n{BODY}".encode("cp932"),
    "a stray byte": f"z,φ1,φ2\n{BODY}".encode() + b"# caf\xe9\n",
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "ctrl-z": CLEAN + "\x1a",
    "semicolons": european(CLEAN),
    "sep line": "sep=;\n" + european(CLEAN),
    "tabs and commas": european(CLEAN).replace(";", "\t"),
    "spaces and commas": european(CLEAN).replace(";", "  "),
    "quoted commas": "".join(f'"{x}"\n' for x in european(CLEAN).replace(";", '","').split()),
    "aligning tabs": f"height\tmode_1\tmode_2\n{BODY.replace(',', chr(9) * 2)}",
    "comma and tab": CLEAN.replace(",", ",\t"),
    "spaced names": f"Elevation (m) Mode 1 Mode 2\n{SPACED}",
    "aligned names": f"Height above base   First mode   Second mode\n{SPACED}",
    "matlab rows": SPACED.replace("\n", ";\n"),
    "markdown": "|z|phi1|phi2|\n|---|--:|:-:|\n"
    + "".join(f"|{x}|\n" for x in BODY.split()).replace(",", "|"),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "comments": f"# 3 sensors, 2 modes\n{HEADER}\n# 1,9,9\n{BODY[:-1]} # roof\n",
    "comment that lists names": f"# height, mode_2, mode_1\n{CLEAN}",
    "header in a comment": f"# {CLEAN}",
    "savetxt header": f"# height mode_1 mode_2\n{BODY}",
    "prose and no header": f"# height and then each mode as measured on site\n{SPACED}",
    "title": f"Mode shapes, tower 2\n\n{CLEAN}",
    "title and no header": f"Tower 2\n{BODY}",
    "spaced title": f"Mode shapes of tower 2 in 2024\n{CLEAN.replace(',', ' ')}",
    "spaced title and no header": f"Tower 2 test\n{SPACED}",
    "metadata": f"Height,10.5\nModes,2\nFloor,3\n{CLEAN}",
    "units row": f"{HEADER}\n[m],-,-\n{BODY}",
    "units of 1": f"{HEADER}\nm,1,1\n{BODY}",
    "units in cells": CLEAN.replace(".5,", ".5 m,").replace("7,", "7 m,"),
    "frequencies": f"{HEADER}\nFrequency (Hz),0.86,2.7\n{BODY}",
    "frequencies in names": f"z,Mode 1 (0.86 Hz),Mode 2 f=2.7Hz\n{BODY}",
    "frequencies as names": f"z,0.86 Hz,2.7 Hz\n{BODY}",
    "numbers as names": f"height,1,2\n{BODY}",
    "numbers as names, with exponents": f"height,1E+00,2.0E+00\n{BODY}",
    "group above numbers": f",Mode,\nHeight,1,2\n{BODY}",
    "group above directions": f",Mode 1,Mode 2\nHeight,UX,UX\n{BODY}",
    "footnote": f"{CLEAN}Measured in 2024, by hand\n",
    "no header": BODY,
    "counted from 0": f"z,phi_0,phi_1\n{BODY}",
    "typed names": f"LEVEL, Φ₁ ,Mode shape #2\n{BODY}",
    "roman": f"Height from base,Mode I,Mode II\n{BODY}",
    "ordinals": f"z_m,1st mode,2nd Mode\n{BODY}",
    "indexed names": f"z/m,Phi(1),Phi(2)\n{BODY}",
    "line break in a name": f'"Height\n(m)",mode_1,mode_2\n{BODY}',
    "top first": "\n".join([HEADER, *BODY.split()[::-1]]),
    "columns reversed": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.split()),
    "index column": with_column("", "012"),
    "numbered rows": with_column("#", "123"),
    "station numbers": with_column("Station", "123"),
    "storeys too": with_column("Storey", ["1", "2", "Roof"]),
    "labels": with_column("Remark", ['"a, b"', '6" bolt', "=1+1"]),
    "a row per mode": "height,3.5,7,10.5\nMode 1,0.25,0.625,1\nMode 2,-0.75,-0.5,1\n",
    "a numbered row per mode": "mode,3.5,7,10.5\n1,0.25,0.625,1\n2,-0.75,-0.5,1\n",
    "sensors by letter": with_column("Sensor", "EFG"),
    "units everywhere": HEADER + "\n" + BODY.replace(",", " m,").replace("\n", " m\n"),
    "fortran": f"{HEADER}\n0.35D+01,2.5d-1,-.75D0\n7.,+0.625+000,-5.0D-01\n1.05D1,1,1\n",
    "typographic minus": CLEAN.replace("-", "−"),
    "accounting": CLEAN.replace("-0.75", "(0.75)").replace("-0.5", "0.5-"),
    "a row per mode and height": "z,mode,value\n"
    + "".join(
        f"{z},{k + 1},{x}\n"
        for z, row in zip(HEIGHTS, SHAPES, strict=True)
        for k, x in enumerate(row)
    ),
}


@pytest.mark.parametrize("form", AS_CLEAN)
def test_reads_as_the_clean_file(read, form):
    modes = read(AS_CLEAN[form])
    assert_array_equal(modes.heights, HEIGHTS)
    assert_array_equal(modes.shapes, SHAPES)
    assert_array_equal(modes.mode_numbers, [1, 2])
    assert modes.noise is None


def test_a_clean_file_needs_no_notes_and_a_guess_gets_one(read):
    assert read(CLEAN).notes == ()
    assert "no header" in read(BODY).notes[0]
    assert "not used: 'Gain'" in read(with_column("Gain", "123")).notes[0]


REFUSED = {
    "": "no rows of numbers",
    HEADER: "no rows of numbers",
    CLEAN.replace("0.625", "0.6x"): "line 3: mode_1 is '0.6x'",
    CLEAN.replace("0.25", "#DIV/0!"): "line 2: mode_1 is '#DIV/0!'",
    CLEAN.replace("3.5", "#REF!"): "line 2: height is '#REF!'",
    CLEAN.replace("0.625", "1e999"): "line 3: .* not a finite number",
    CLEAN.replace("0.625", "1_0"): "line 3: .* not a finite number",
    CLEAN.replace("7,", ","): "line 3: height is empty",
    CLEAN.replace(".", ","): "line 2: this row has 6 cells, but the header has 3",
    CLEAN.removesuffix(",1\n"): "line 4: this row has 2 cells",
    CLEAN.removesuffix(",1,1\n"): "line 4: this row has 1 cells",
    BODY.removesuffix(",1\n"): "line 3: this row has 2 cells",
    SPACED.replace(" 0.625", ""): "line 2: this row has 2 cells",
    BODY.replace("3.5", "3.5x"): "line 1: column 1 is '3.5x'",
    f"{HEADER}\nx,y,0.5\n{BODY}": "line 2",
    CLEAN + CLEAN.replace("0.25", "-0.25"): "line 6: .*--where 'block=1'",
    "Mode,Period,,6,9\n1,2,0.2,0.6,1\n2,0.5,-1,0,1\n": "line 1: .* row per mode",
    CLEAN.replace("mode_2", "Mode 1"): "same mode.*--shapes-from",
    f"z,A,B\n{BODY}": "no column is called mode_1.*--shapes-from",
    f"where,mode_1,mode_2\n{BODY}": "no column is called height.*--heights-from",
    f"height,height,mode_1\n{BODY}": "could each be the height",
    "height\tmode_1\n1,500\t2\n": "line 2: height is '1,500', which may be 1500 or 1.5.*--decimal",
    "height,mode_1,mode_1_std\n3,1,-0.1\n": "line 2: mode_1_std is -0.1",
    "height,mode_1,mode_1_std\n3,1,\n4,1,0.1\n": "line 2: mode_1_std is empty",
    "height,mode_1,mode_1_std (%)\n3,1,2\n": "percentage",
    with_column("Angle", "123"): "not clear which mode 'Angle'",
    "\x00\x01\x02\x03": "not a text file",
}


@pytest.mark.parametrize("content", REFUSED)
def test_a_doubtful_file_is_refused_with_its_cause(read, content):
    with pytest.raises(jm.InputError, match=f"modes.csv.*{REFUSED[content]}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "decimal", "height"),
    [
        ("z\tphi1\n1,500\t2\n", "comma", 1.5),
        ("z\tphi1\n1,500\t2\n", "point", 1500),
        ("z\tphi1\n1,500\t0.25\n", None, 1500),
        ("z;phi1\n1,500;2\n", None, 1.5),
        ("z;phi1\n1.500;0,25\n", None, 1500),
        ("z;phi1\n1.500,5;2\n", None, 1500.5),
        ("z;phi1\n1\xa0500,5;2\n", None, 1500.5),
        ("z;phi1\n1'500.5;2\n", None, 1500.5),
        ("z,phi1\n1.500,2\n", None, 1.5),
    ],
)
def test_thousands_are_told_from_decimals(read, content, decimal, height):
    assert read(content, decimal=decimal).heights == [height]


@pytest.mark.parametrize("blank", ["", "NaN", "n/a", "#N/A", "-", "—"])
def test_a_missing_value_leaves_its_sensor_to_the_other_modes(read, blank):
    modes = read(CLEAN.replace("0.625", blank).replace(",", "\t"))
    assert_array_equal(modes.shapes, np.where(SHAPES == 0.625, np.nan, SHAPES))


@pytest.mark.parametrize(
    "header",
    ["z,mode_4,mode_4_std,mode_2,mode_2_std", "z,Mode 4,SD,Mode 2,SD", "z,φ4,σ4,φ2,Mode 2 (std)"],
)
def test_deviations_and_mode_numbers_go_by_name(read, header):
    modes = read(f"{header}\n3,1,0.1,2,0.2\n")
    assert modes.mode_numbers.tolist() == [2, 4]
    assert (modes.shapes.tolist(), modes.noise.tolist()) == ([[2, 1]], [[0.2, 0.1]])


def test_a_mode_without_deviations_gets_the_default(read):
    modes = read("z,mode_1,mode_1_std,mode_2\n3,1,0.1,-50\n")
    assert modes.noise.tolist() == [[0.1, 1.0]]
    assert "mode 2 has no std" in modes.notes[0]


@pytest.mark.parametrize(
    "content",
    [
        "z,phi1\n3,(3-4j)\n",
        "z,phi1\n3,3 - 4i\n",
        "z;phi1\n3;3,0-4,0i\n",
        "z,phi1_re,phi1_im\n3,3,-4\n",
        "z,Re(phi1),Im(phi1)\n3,3,-4\n",
        "z,Mode 1 amplitude,Mode 1 phase (deg)\n3,5,-53.13010235\n",
    ],
)
def test_complex_shapes(read, content):
    assert_allclose(read(content).shapes, [[3 - 4j]], rtol=1e-9)


WIDE = "storey level [m] φx1 [m] φy1 [m] φx2 [m] φy2 [m]\n8 1 2 3 4\n4 5 6 7 8\n"


@pytest.mark.parametrize(
    "options", [{"direction": "UY"}, {"shapes_from": "φy1,φy2"}, {"shapes_from": [3, 5]}]
)
def test_one_of_several_directions_is_picked(read, options):
    assert read(WIDE, **options).shapes.tolist() == [[6, 8], [2, 4]]


def test_directions_below_modes(read):
    content = "Height,Mode 1,,Mode 2,\n,X,Y,X,Y\n4,5,6,7,8\n"
    assert read(content, direction="y").shapes.tolist() == [[6, 8]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "several directions; choose one with --direction"),
        ({"direction": "z"}, "no column is for direction z; it has x, y"),
        ({"direction": "up"}, "unknown direction"),
        ({"shapes_from": "9"}, "no column '9'"),
        ({"direction": "x", "modes": [3]}, "no mode 3; it has 1, 2"),
        ({"direction": "x", "sensors": [5]}, "no row is at height 5; the nearest is 4"),
    ],
)
def test_a_choice_that_the_file_cannot_meet(read, options, message):
    with pytest.raises(jm.InputError, match=message):
        read(WIDE, **options)


def test_too_many_rows(read):
    with pytest.raises(jm.InputError, match="200,001 rows, above the limit of 100,001"):
        read("z,phi1\n" + "1,1\n" * 200_000)


def test_columns_of_any_name_can_be_chosen(read):
    modes = read("at,A,dA\n3,1,0.1\n", shapes_from="A", noise_from="dA", heights_from="at")
    assert (modes.heights, modes.shapes, modes.noise) == (3, 1, 0.1)


def test_shapes_without_heights_are_not_taken_for_them(read):
    content = "0.25,-0.75\n0.625,-0.5\n1,1\n"
    with pytest.raises(jm.InputError, match=r"looks like a mode.*--heights"):
        read(content, structure=jm.Structure.uniform(12))
    assert_array_equal(read(content, heights=HEIGHTS).shapes, SHAPES)


@pytest.mark.parametrize(
    ("text", "encoding"), [("a = 'Gebäude Süd'", "cp1252"), ("a = 'Измерения на крыше'", "cp1251")]
)
def test_text_in_a_code_page(tmp_path, text, encoding):
    (tmp_path / "a").write_bytes(f"{text}\r\n".encode(encoding))
    assert read_text(tmp_path / "a") == f"{text}\n"


@settings(max_examples=150)
@given(
    values=arrays(
        float,
        st.tuples(st.integers(1, 6), st.integers(2, 5)),
        elements=st.floats(-1e6, 1e6) | st.integers(-2000, 2000).map(float),
    ),
    separator=st.sampled_from(",;\t| "),
    mark=st.sampled_from(".,"),
    style=st.sampled_from(["", ".4f", ".6e", ".2f"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    place=st.sampled_from(["height", "Z", "Elevation (m)", "Höhe"]),
    mode=st.sampled_from(["mode_{}", "Mode {}", "PHI{}"]),
    preamble=st.sampled_from(["", "Tower B", "# 5 sensors"]),
    order=st.permutations(range(5)),
)
def test_random_tables_in_random_dialects(
    read, values, separator, mark, style, quoting, end, encoding, place, mode, preamble, order
):
    texts = np.array([[format(x, style) for x in row] for row in values.tolist()])
    names = [place, *(mode.format(k) for k in range(1, values.shape[1]))]
    rows = [names, *np.char.replace(texts, ".", mark)]
    file = StringIO(newline="")
    file.write(preamble + end)
    writer = csv.writer(file, delimiter=separator, quoting=quoting, lineterminator=end)
    writer.writerows([row[k] for k in order if k < len(row)] for row in rows)
    try:
        modes = read(file.getvalue().encode(encoding))
    except jm.InputError as error:
        # Only where an unusual decimal mark could always be one of thousands.
        assert "--decimal" in str(error) and (mark == ",") != (separator == ";")
        modes = read(file.getvalue().encode(encoding), decimal=mark)
    expected = texts.astype(float)
    expected = expected[np.argsort(expected[:, 0], kind="stable")]
    assert_array_equal(np.column_stack([modes.heights, modes.shapes]), expected)
