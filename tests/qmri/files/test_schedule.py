import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from qmri import InputError, _limits
from qmri._files.schedule.read import read_sequence, read_values
from tests.support.measured import data_file

FLIPS, TRS = [5.5, -20, 60.25], [12, 13.5, 1100]
CLEAN = "flip_angle_deg,tr_ms\n5.5,12\n-20,13.5\n60.25,1100\n"
TABLES = {
    "clean": CLEAN,
    "upper case": CLEAN.upper(),
    "titles": "Schedule 3; 2024, v2\n2024-05-01\nVersion,2\n,\n" + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.split()),
    "semicolons": "FA;TR\n5,5;12\n-20;13,5\n60,25;1.100,0",
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "quotes": '"Flip angle, deg","TR"\n"5,5","12"\n"-20","13,5"\n"60,25","1100"',
    "thousands": 'FA,TR\n5.5,12\n-20,13.5\n60.25,"1,100"',
    "tabs": "Flip angle (°)\tTR [ms]\n5,5\t12\n-20\t13,5\n60,25\t1\u00a0100",
    "spaces": "Flip angle (deg)  Repetition time [ms]\n 5.5  12\n-20 13.5\n60.25 1.1e3",
    "spaces and decimal commas": "FA TR\n5,5 12\n-20 13,5\n60,25 1100",
    "no-break spaces": CLEAN.replace(",", "\u00a0,\u00a0"),
    "remarks": "FA,TR,Remarks\n5.5,12,first\n-20,13.5,low; odd\n60.25,1100,last",
    "numpy": "# my scan\n# FA TR\n5.5 12 # first\n-20 13.5\n60.25 1100",
    "pandas": ",flipAngles,TRms\n0,5.5,12\n1,-20,13.5\n2,60.25,1100",
    "R": '"FA" "TR"\n"1" 5.5 12\n"2" -20 13.5\n"3" 60.25 1100',
    "index": "#,FA,TR\n1,5.5,12\n2,-20,13.5\n3,60.25,1100",
    "row of units": "Frame,FA,TR\n,deg,s\n1,5.5,.012\n2,-20,.0135\n3,60.25,1.1",
    "rows": "My scan\nframe,1,2,3\nFA,5.5,-20,60.25\nTR (µs),12e3,13500,11e5",
    "rows from pandas": ",0,1,2\nFA,5.5,-20,60.25\nTR,12,13.5,1100",
    "rows with semicolons": "FA;5,5;-20;60,25\nTR;12;13,5;1100",
    "rows with spaces": "Flip angle (deg) 5.5 -20 60.25\nTR 12 13.5 1100",
    "assignments": "FA = [5.5, -20, 60.25]\nTR: 12, 13.5, 1100",
    "toml": "Flip-Angle-Deg\u00a0= [5.5, -20, 60.25] # °\nTR_MS = “12; 13,5; 1100”",
}
VECTORS = [
    "5.5\n-20\n60.25",
    "5,5\n-20\n60,25",
    "angle (°)\n\n5.5,\n-20,\n6.025e1,\n",
    "3 angles of my scan (2024)\n5,5;-20;60,25;",
    "FA\n5,5\n-20,0\n60,25",
    '"5,5"\n"-20,0"\n"60,25"',
    "[5.5, -20,\t60.25] # x",
    "[\n5.5,\n-20,\n60.25\n]",
    "5.5\u00a0-20\u00a060.25",
    "0 5.5\n1 -20\n2 60.25",
    "FA,5.5,-20,60.25",
    CLEAN,
]
SAVINGS = [
    ("utf-8", "\n"),
    ("utf-8-sig", "\r\n"),
    ("utf-16", "\r\n"),
    ("utf-16-be", "\n"),
    ("utf-32", "\n"),
    ("cp1252", "\r"),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("sequence")


def saved(folder, text, name="a.csv", encoding="utf-8", newline="\n"):
    (folder / name).write_bytes(text.replace("\n", newline).encode(encoding))
    return folder / name


def flips(folder, text):
    return list(read_values("--flip-angle-deg", text, folder))


@pytest.mark.parametrize("layout", TABLES)
def test_a_table_is_read_as_people_save_it(folder, layout):
    for saving in SAVINGS:
        keys = read_sequence(saved(folder, TABLES[layout], "a.txt", *saving)).keys
        assert list(keys) == ["flip_angle_deg", "tr_ms"]
        np.testing.assert_allclose(list(keys.values()), [FLIPS, TRS], err_msg=str(saving))


@pytest.mark.parametrize("text", VECTORS)
def test_a_vector_is_read_as_people_save_it(folder, text):
    for saving in SAVINGS:
        assert flips(folder, saved(folder, text, "a.txt", *saving).name) == FLIPS, saving


@pytest.mark.parametrize(
    "text",
    [
        "model,FA,TR,TI (s)\nFISP,1,3,0.02\nFISP,2,4,\n",
        "Model: fisp\nTI (s),0.02\nFA,TR\n1,3\n2,4",
        "model;fisp\nTI (s);0,02\nFA;1;2\nTR;3;4",
    ],
)
def test_a_table_holds_single_values_too(folder, text):
    content = read_sequence(saved(folder, text))
    expected = {"model": "fisp", "flip_angle_deg": [1, 2], "tr_ms": [3, 4], "ti_ms": [20]}
    np.testing.assert_equal(content.keys, expected)
    assert "ti_ms was converted from s to ms." in content.notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("flip_angel,TR\n1,2\n3,4", "'flip_angel'; is flip_angle_deg meant"),
        ("flip_angel tr_mss\n1 2\n3 4", "is flip_angle_deg meant"),
        ("FA,1,2\nrepetiton time,3,4", "is tr_ms meant"),
        ("FA,flip\n1,2", "flip_angle_deg twice"),
        ("FA (ms),TR\n1,2", "does not convert"),
        ("FA,TR (min)\n1,2", "does not convert"),
        ("5.5,2\n3.5,4", "does not name its column 1"),
        ("FA,TR\n1,2\n,4\n5,6", "line 3: a value is missing"),
        ("FA,TR\n1,2\n#N/A,4", "line 3: '#N/A' is not a number"),
        ("FA,TR\n1,5,12\n2,5,13", "line 2: more values"),
        ("FA,TR,TE\n1,2\n3,4", "'TE' has no values"),
        ("FA TR TE\n1 2\n3 4", "'TE' has no values"),
        ("FA\tTI\n1\t1,100\n2\t350", "may be 1.100 or 1100"),
        ("FA;TI\n1,5;1.100\n2;350", "line 2: '1.100' is unclear"),
        ("PK\3\4\0\0 a workbook", "save a spreadsheet as CSV"),
    ],
)
def test_an_unclear_table_is_refused(folder, text, cause):
    with pytest.raises(InputError, match=cause):
        read_sequence(saved(folder, text))


@pytest.mark.parametrize(
    ("text", "selector", "cause"),
    [
        ("1,5\n2,5", "", "or one with decimal commas"),
        ("My scan\n10,12\n20,12", "", "or one with decimal commas"),
        ("1\nx\n3", "", "line 2: 'x'"),
        ("FA\nabout 5\n6", "", "line 2: 'about' is not a number"),
        ("1o\n2", "", "line 1: '1o'"),
        ("NaN\n2\n3", "", "line 1: 'NaN'"),
        ("350\n1 100", "", "line 2: it has 2 values"),
        ("title", "", "no row"),
        ("5 6\n7 8", "", "a.csv:1"),
        ("TR\n5\n7", "", "no single flip_angle_deg; it holds 'TR'"),
        (CLEAN, ":0", "from 1 to 2"),
        (CLEAN, ":TE", "it holds 'flip_angle_deg', 'tr_ms'"),
    ],
)
def test_unclear_values_are_refused(folder, text, selector, cause):
    with pytest.raises(InputError, match=cause):
        flips(folder, saved(folder, text).name + selector)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tr_ms = 12,5", "line 1.*decimals with a point"),
        ("model = fisp", "between quotes"),
        ("tr_ms = 1\nTR_MS = 2", "twice"),
        ("", "gives none of"),
        ("tr_s = 1", "is tr_ms meant"),
        ("[sequence]\ntr_ms = 1", "at the top"),
        ("format_version = 2", "upgrade"),
    ],
)
def test_bad_toml_is_refused(folder, text, cause):
    with pytest.raises(InputError, match=cause):
        read_sequence(saved(folder, text, "a.toml"))


def test_columns_and_variables_are_picked(folder):
    saved(folder, "what;mine;FA (rad)\na;5,5;0\nb;-20;0\nc;60,25;3,14159265359", "a:b.csv")
    matrix = np.c_[TRS, FLIPS]
    np.save(folder / "a.npy", matrix)
    np.savez(folder / "a.npz", both=matrix, FA=FLIPS)
    savemat(folder / "a.mat", {"seq": {"FA": FLIPS}, "both": matrix})
    for text in ("a:b.csv:MINE", "a:b.csv:2", "a.npy:2", "a.npz", "a.mat:both:2", "a.mat:seq.FA"):
        assert flips(folder, text) == FLIPS, text
    assert flips(folder, "a.npy:2*2+1") == [12, -39, 121.5]
    content = read_sequence(saved(folder, 'flip_angle_deg = "a:b.csv"', "a.toml"))
    assert content.keys["flip_angle_deg"] == pytest.approx([0, 0, 180])
    assert content.notes == ["flip_angle_deg was converted from rad to deg."]


@pytest.mark.parametrize(
    ("name", "save"), [("a.mat", savemat), ("a.npz", lambda path, keys: np.savez(path, **keys))]
)
def test_a_workspace_gives_its_sequence_keys(folder, name, save):
    save(folder / name, {"FA": FLIPS, "TR_s": [[1], [2]], "model": "fisp", "kspace": np.eye(3)})
    content = read_sequence(folder / name)
    expected = {"flip_angle_deg": FLIPS, "tr_ms": [1e3, 2e3], "model": "fisp"}
    np.testing.assert_equal(content.keys, expected)
    assert "'kspace'" in content.notes[-1]
    save(folder / name, {"flip_angel": FLIPS, "TR": 3})
    with pytest.raises(InputError, match="is flip_angle_deg meant"):
        read_sequence(folder / name)


def test_published_schedules_are_read():
    koma = read_sequence(data_file("koma-mrf/MRFinput.mat")).keys
    first = {"flip_angle_deg": 33.4743738, "rf_phase_deg": 180, "te_ms": 5, "tr_ms": 15.2846}
    assert {key: values[1] for key, values in koma.items()} == pytest.approx(first)
    for name, file in [
        ("tr_ms", "fisp-schedule/Jiang_TR_FISP.txt"),
        ("ti_ms", "qmrlab-ir/TI.txt"),
    ]:
        path = data_file(file)
        assert np.array_equal(read_values(name, str(path)), np.loadtxt(path))
    snap = data_file("snapmrf/MRF001.csv")
    assert flips(snap.parent, "MRF001.csv:1*60")[0] == pytest.approx(60 * 0.084857)
    with pytest.raises(InputError, match="give the factor"):
        flips(snap.parent, "MRF001.csv:1")


def test_a_text_file_over_the_limit_is_refused(folder, monkeypatch):
    monkeypatch.setattr(_limits, "MOST_TEXT_BYTES", len(CLEAN) - 1)
    with pytest.raises(InputError, match="the limit for a text file"):
        read_sequence(saved(folder, CLEAN))


@st.composite
def changed_tables(draw):
    text = draw(st.sampled_from([*TABLES.values(), *VECTORS]))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(text)))
        new = draw(st.text("\n\t ,;.|\"'#=:[]()-e019s", max_size=4) | st.text(max_size=2))
        text = text[:start] + new + text[start + draw(st.sampled_from([0, 1, 3, 999])) :]
    return text.encode()


@settings(max_examples=100)
@given(st.binary() | changed_tables(), st.sampled_from(["a.csv", "a.toml"]), st.text(max_size=4))
def test_any_bytes_give_values_or_one_line_of_error(folder, content, name, selector):
    (folder / name).write_bytes(content)
    for read in (
        lambda: [v for k, v in read_sequence(folder / name).keys.items() if k != "model"],
        lambda: [flips(folder, name)],
        lambda: [flips(folder, f"{name}:{selector}")],
    ):
        try:
            assert all(np.isfinite(values).all() for values in read())
        except InputError as error:
            assert "\n" not in str(error)
