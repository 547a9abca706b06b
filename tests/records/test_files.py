"""Reading records. The agencies' formats are written here from their descriptions."""

import zipfile
from contextlib import suppress
from io import BytesIO

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxmodal as jm

G = 9.80665
TIME = 0.02 * np.arange(203)
WAVES = np.column_stack([np.sin(3 * TIME), 2 * np.cos(5 * TIME)]).round(6)
LINE = jm.Structure([0, 4, 8, 12.0])
CHANNELS = "name,height,direction\nbase,0,X\nroof,12,X\n"


def rows(values, per_line, form):
    cells = [format(x, form) for x in values]
    return "".join("".join(cells[k : k + per_line]) + "\n" for k in range(0, len(cells), per_line))


def csmip(values, number=1, second=45.0):
    blocks = [
        f" {len(values)} points of {kind} data equally spaced at  .020 sec, in {unit}. (8f10.5)\n"
        + rows(100 * values, 8, "10.5f")
        for kind, unit in (("accel", "cm/sec2"), ("veloc", "cm/sec"))
    ]
    return (
        f"Corrected accelerogram   Chan  1: 360 Deg\nStart time:  2/13/12, 21:06:{second} UTC\n"
        f"Chan  1: 360 Deg  (Sta Chn: {number})\n{''.join(blocks)}/&  --- End of data ---\n"
    )


def cosmos(values):
    whole, real = np.full(100, -999), np.full(100, -999.0)
    whole[39:45], real[[29, 61]] = (2012, 44, 2, 13, 21, 6), (45, 20)
    return (
        "Corrected acceleration    (Format v01.20 with 13 text lines)\n"
        f" 100 Integer-header values follow on  10 lines, Format= (10I8)\n{rows(whole, 10, '8d')}"
        f" 100 Real-header values follow on  20 lines, Format= (5F15.6)\n{rows(real, 5, '15.6f')}"
        '   1 Comment line(s) follow, each starting with a "|":\n|<SCNL>ABC.HNE.XX.01\n'
        f" {len(values)} acceleration pts, approx 4 secs, units=cm/sec2(04),Format=(1E15.6)\n"
        f"{rows(100 * values, 1, '15.6e')}End-of-data for ChanHNE acceleration\n"
    )


def smc(values, date=(2012, 44, 21, 6, 45, 0)):
    whole, real = np.full(48, -32768), np.full(50, 1.7e38)
    whole[1:7], whole[15:17], real[1] = date, (1, len(values)), 50
    head = "2 CORRECTED ACCELEROGRAM\n*\n*\n     2012  02  13    2106\n" + "*\n" * 7
    return (
        f"{head}{rows(whole, 8, '10d')}{rows(real, 5, '15.7E')}|\n{rows(100 * values, 8, '10.5f')}"
    )


def peer(values, sizes="NPTS=  203, DT=   .0200 SEC"):
    head = "PEER NGA STRONG MOTION DATABASE RECORD\nTest\nACCELERATION TIME SERIES IN UNITS OF G"
    return f"{head}\n{sizes}\n{rows(values / G, 5, '15.7E')}"


def zipped(files):
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, contents in files.items():
            archive.writestr(name, contents)
    return buffer.getvalue()


def table(header, *columns, separator=","):
    return header + "".join(f"\n{separator.join(map(str, x))}" for x in zip(*columns, strict=True))


@pytest.fixture
def read(tmp_path):
    def run(*contents, channels=CHANNELS, structure=LINE, **options):
        paths = [tmp_path / f"file{k}.dat" for k in range(len(contents))]
        for path, data in zip(paths, contents, strict=True):
            path.write_bytes(data if isinstance(data, bytes) else data.encode())
        if channels:
            (tmp_path / "channels.csv").write_text(channels, "utf-8")
        return jm.io.read_records(
            paths, channels and tmp_path / "channels.csv", structure, **options
        )

    return run


T, (A, B) = TIME.round(2), WAVES.T
PLAIN = table("time,base (m/s2),roof (m/s2)", T, A, B)
STAMPS = [f"2024-01-31T12:00:{t:05.2f}" for t in T]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (PLAIN, {}),
        (PLAIN.encode("utf-16"), {}),
        (
            table(
                "# Event 7\nTime [s];Roof [g];BASE [gal]", T, B / G, 100 * A, separator=";"
            ).replace(".", ","),
            {},
        ),
        (
            table(
                "t (ms)\tbase (cm/s²)\troof (ft/s^2)",
                (1000 * T).round(),
                100 * A,
                B / 0.3048,
                separator="\t",
            ),
            {},
        ),
        (table("time,base_g,other,roof_g", T + 1.7e9, A / G, ["ok"] * len(T), B / G), {}),
        (table("Time,base,roof\nms,g,gal", (1000 * T).round(), A / G, 100 * B), {}),
        (table("time,base（g）,roof（g）", T, A / G, B / G), {}),
        (table("base,roof", A, B), {"dt": 0.02, "unit": "m/s/s"}),
        (table("", T, A, B, separator=" "), {"unit": "m s-2"}),
        (table("", 4 * A, 4 * B), {"dt": 0.02, "unit": "0.25 m/s2"}),
        (table("timestamp,base,roof", STAMPS, A, B), {"unit": "m/s2"}),
        (table("time,base,time,roof", T, A, T, B), {"unit": "m/s2"}),
        (table("time,base,roof", TIME.round(1), A, B), {"unit": "m/s2", "dt": 0.02}),
        (table("time,7,12", T, A, B), {"channels": "channel,z,unit\n7,0,m/s2\n12,12,m/s2"}),
        (
            table("time,base,roof,up,deep", T, A, -B / G, A, A),
            {"channels": "name,z,direction,unit\nbase,0,E,m/s2\nroof,12,W,g\nup,12,Z,\ndeep,,E,"},
        ),
    ],
    ids=lambda x: "" if isinstance(x, dict) else ascii(x[:16]),
)
def test_every_spelling_of_a_table_gives_the_same_records(read, text, options):
    records = read(text, **options)
    assert (records.dt, records.sensors.tolist()) == (0.02, [0, 12])
    assert records.acceleration == pytest.approx(WAVES, abs=1e-9)


def test_a_building_takes_every_direction_and_a_line_one(read):
    text = table("time,a (g),b (g)", T, A / G, B / G)
    channels = "name,height,x,y,direction\nb,12,5,0,-Y\na,8,0,3,X\n"
    building = jm.Building(LINE.heights, np.ones(4), np.ones(4))
    records = read(text, channels=channels, structure=building)
    assert (records.names, records.sensors.angle.tolist()) == (("b", "a"), [270, 0])
    assert (records.sensors.x[0], records.sensors.y[1]) == (5, 3)
    assert records.acceleration == pytest.approx(WAVES[:, ::-1])
    assert read(text, channels=channels, direction="y").acceleration[:, 0] == pytest.approx(-B)
    with pytest.raises(jm.InputError, match="choose with --direction"):
        read(text, channels=channels)


def test_uneven_steps_are_resampled(read):
    times = TIME + np.pad(np.random.default_rng(0).uniform(-0.004, 0.004, 201), 1)
    records = read(table("time,base,roof", times, np.sin(3 * times), times), unit="m/s2")
    clock = records.dt * np.arange(len(records.acceleration))
    assert records.acceleration[:, 0] == pytest.approx(np.sin(3 * clock), abs=1e-4)
    assert "uneven steps" in " ".join(records.notes)


@pytest.mark.parametrize("step", [0.02, 0.01])
def test_a_gap_is_named(read, step):
    kept = np.arange(len(T)) != 50
    text = table("time,base,roof", (T[kept] * step / 0.02).round(2), A[kept], B[kept])
    with pytest.warns(jm.ModalWarning, match=f"a gap from {49 * step:g} to {51 * step:g} s"):
        records = read(text, unit="m/s2")
    assert records.acceleration == pytest.approx(WAVES, abs=0.02)


def test_channels_are_aligned_by_their_times_and_rates_without_aliasing(read):
    fine = np.arange(0.1, 3.9001, 0.005).round(3)
    buzz = np.sin(2 * np.pi * 48 * fine)
    records = read(
        table("time,base", T, A), table("time,roof", fine, np.cos(5 * fine) + buzz), unit="m/s2"
    )
    assert records.acceleration[:, 0] == pytest.approx(A[5:196])
    assert records.acceleration[20:-20, 1] == pytest.approx(B[25:176] / 2, abs=0.01)
    assert "aligned" in " ".join(records.notes)


@pytest.mark.parametrize(
    "text",
    [
        csmip(B),
        csmip(B).upper().replace("\n", "\r\n"),
        cosmos(B),
        smc(B),
        peer(B),
        peer(B, "  203   0.0200   NPTS, DT"),
    ],
    ids=lambda x: x[:24],
)
def test_the_agencies_formats_give_every_sample(read, text):
    records = read(text, channels=None)
    assert (records.dt, records.sensors) == (0.02, None)
    assert records.acceleration[:, 0] == pytest.approx(B, abs=1e-6)
    cut = "\n".join(text.split("\n")[:-40])
    with pytest.raises(jm.InputError, match="damaged"):
        read(cut, channels=None)


def test_zips_are_opened_and_their_channels_aligned_by_date(read):
    inner = zipped({"a.V2": csmip(A, 7) + csmip(B[5:], 8, 45.1), "a.V3": "Response spectra"})
    by_month = smc(A, (2012, 2, 13, 21, 6, 45))
    files = {"in.zip": inner, "b.V2c": cosmos(B), "x/c.smc": smc(A), "d.smc": by_month}
    channels = "name,height\nChan 7,0\n8,4\nABC.HNE.XX.01,8\nc,12\nd.smc,12"
    records = read(zipped(files), channels=channels)
    assert records.acceleration == pytest.approx(WAVES[5:, [0, 1, 1, 0, 0]], abs=1e-6)
    assert "passed over 'a.V3'" in records.notes[0]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_miniseed_needs_the_size_of_a_count(read):
    obspy, buffer = pytest.importorskip("obspy"), BytesIO()
    counts = np.rint(1e6 * B).astype(np.int32)
    obspy.Trace(counts, {"delta": 0.02, "channel": "HN1"}).write(buffer, "MSEED")
    records = read(buffer.getvalue(), channels="name,height,unit\nHN1,12,1e-6 m/s2")
    assert records.acceleration[:, 0] == pytest.approx(B)
    with pytest.raises(jm.InputError, match="has no unit"):
        read(buffer.getvalue(), channels=None)
    with pytest.raises(jm.InputError, match="damaged"):
        read(buffer.getvalue() + buffer.getvalue()[:300], channels=None, unit="g")


@pytest.mark.parametrize(
    ("name", "shape", "dt", "peak"),
    [
        ("CHAN040.V2", (3712, 1), 0.01, 2.538),
        ("ce36456p_CE36456.V2", (3251, 3), 0.02, 267.957),
        ("AKBMR.BNZ.acc.V2c", (42000, 1), 0.005, 6.852),
        ("1103.HN2.NP.RC_a.smc", (8200, 1), 0.005, 57.49),
    ],
)
def test_published_files_give_their_known_values(reference, name, shape, dt, peak):
    records = jm.io.read_records(reference / "records/native" / name)
    assert (records.acceleration.shape, records.dt) == (shape, dt)
    assert -100 * records.acceleration[:, 0].min() == pytest.approx(peak, rel=2e-4)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (table("time,base,roof", T, A, B), {}, "base has no unit"),
        (table("time,base (cm),roof (cm)", T, A, B), {"unit": "g"}, "expected an acceleration"),
        (PLAIN, {"channels": "name,height,unit\nroof,12,g"}, "by its file, but"),
        (PLAIN, {"unit": "m/s"}, "unknown unit"),
        (PLAIN, {"dt": 0.01}, "step of 0.02 s, but --dt is 0.01"),
        (table("base,roof", A, B), {"unit": "g"}, "--dt"),
        (table("time,base,roof", T[::-1], A, B), {"unit": "g"}, "line 3: time goes from 4.04"),
        (table("time,base,roof", T + 9 * (T > 2), A, B), {"unit": "g"}, "too much to bridge"),
        (table("time,base,roof,roof", T, A, B, A), {"unit": "g"}, "'roof' could be"),
        (table("time,a,b", T, A, B), {"unit": "g"}, "none of .* left out 'a', 'b'"),
        (PLAIN, {"channels": "name,height\nroof,0\nroof,12"}, "line 3"),
        (PLAIN, {"channels": "height,direction\n0,X"}, "expected the columns name"),
        (peer(B).replace("ACCELERATION", "VELOCITY"), {}, "holds no acceleration"),
        (zipped({"readme.txt": "hello"}), {}, "only 'readme.txt'"),
    ],
    ids=lambda x: x if isinstance(x, str) and len(x) < 40 else "",
)
def test_what_cannot_be_known_is_refused(read, text, options, words):
    with pytest.raises(jm.InputError, match=words):
        read(text, **options)


SAMPLES = [x.encode() for x in (PLAIN[:300], csmip(B[:20]), cosmos(B[:20]), smc(B[:20]), peer(B))]
PIECES = st.binary(max_size=3) | st.sampled_from(
    [b"e99", b"-", b"\n", b"0", b"9" * 12, b"nan", b","]
)


@settings(max_examples=150)
@given(
    st.sampled_from([*SAMPLES, zipped({"a.V2": SAMPLES[1]})]),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), PIECES), min_size=1, max_size=3),
)
@pytest.mark.filterwarnings("ignore::jaxmodal.ModalWarning")
def test_a_damaged_file_gives_numbers_or_a_refusal(read, data, edits):
    for share, removed, piece in edits:
        place = int(share * len(data))
        data = data[:place] + piece + data[place + removed :]
    with suppress(jm.InputError):
        records = read(data, channels=None)
        assert np.isfinite(records.acceleration).all() and records.dt > 0
