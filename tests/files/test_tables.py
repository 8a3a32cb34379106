"""Tables as people save them give the values of a clean one, or a message."""

import io
import json
import shutil
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pytest

from pm_envs.config import read_config
from pm_envs.config.reader import load_config
from pm_envs.core.parameters import Notice
from pm_envs.files.numbers import readings
from pm_envs.registry import make_parameters

pytestmark = pytest.mark.filterwarnings("error::pm_envs.core.parameters.Notice")

EXAMPLES = Path(__file__).parents[2] / "examples"
WEAR = [[0.75, 0.2, 0.05], [0, 0.875, 0.125], [0, 0, 1]]
BARE = "0.75,0.2,0.05\n0,0.875,0.125\n0,0,1\n"


def label(value):
    """A zip file holds the time at which it was made, and a test's id must be the same in every process."""
    return "zip" if value[:2] == b"PK" else repr(value[:25])


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, name="transitions", env="Buffer", others=None, **options):
        (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        (tmp_path / "a.json").write_text(json.dumps({name: {"file": "t.csv", **options}, **(others or {})}))
        return load_config(tmp_path / "a.json", env).parameters[name]

    return read


@pytest.mark.parametrize(
    "content",
    [
        BARE,
        BARE.encode("utf-8-sig"),
        BARE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        BARE.replace("\n", "\r").encode("utf-16-le"),
        BARE.replace(",", ";").replace(".", ","),
        "sep=|\n" + BARE.replace(",", "|"),
        '"0,75","0,2","0,05"\n0,"0,875","0,125"\n0,0,1',
        "75%;20 %;5%\n;87,5%;12,5%\n;;100%",
        "Wear (%),a,b,c\na,75,20,5\nb,0,87.5,12.5\nc,0,0,100",
        "Wear rates, line 3\n\n,,\n" + BARE.replace("\n", "\n\n"),
        "Wear 2024\nExported;01.02.2024\n" + BARE.replace(",", ";"),
        "new,worn,failed\n" + BARE,
        "Year,2024\nnew,worn,failed\n" + BARE,
        "0,1,2\n" + BARE,
        "new,0.75,0.2,0.05\nworn,0,0.875,0.125\nfailed,0,0,1",
        "1,0.75,0.2,0.05\n2,0,0.875,0.125\n3,0,0,1",
        ",0,1,2\n0,0.75,0.2,0.05\n1,0,0.875,0.125\n2,0,0,1",
        "Zustand,1,2,3\n1,0.75,0.2,0.05\n2,0,0.875,0.125\n3,0,0,1",
        "state,0,1,failed\n0,0.75,0.2,0.05\n1,0,0.875,0.125\nfailed,0,0,1",
        ",0,1,2,Total\n0,0.75,0.2,0.05,1\n1,0,0.875,0.125,1\n2,0,0,1,1",
        ",FAILED,New,Worn\nnew,0.05,0.75,0.2\nworn,0.125,0,0.875\nfailed,1,0,0",
        ",to C2,to C1,to C3\nfrom C3,0,0,1\nfrom C1,0.2,0.75,0.05\nfrom C2,0.875,0,0.125",
        "c,b,a,from\n0.05,0.2,0.75,a\n0.125,0.875,0,b\n1,0,0,c",
        ",,a,b,c,note\n,a,0.75,0.2,0.05,a guess\n,b,0,0.875,0.125,\n,c,0,0,1,",
        workbook(
            notes=[["Ask maintenance"]],
            wear=[["Wear"], [], [None, "a", "b", "c"]]
            + [[k, *row] for k, row in zip("abc", WEAR, strict=True)],
        ),
    ],
    ids=label,
)
def test_a_matrix_reads_the_same_however_it_is_saved(read, content):
    assert read(content) == WEAR


@pytest.mark.parametrize("name", ["operating_cost", "pm_cost"])
@pytest.mark.parametrize(
    "content",
    [
        "1.5\n2\n1200.25",
        "1.5,2,1200.25",
        "1,5\n2\n1200,25",
        "Kosten\n1,50\n2,00\n1200,25",
        "Costs, line 3\n\ncost\n1.5\n2\n1200.25",
        "condition;cost\n0;1,500\n1;2\n2;1.200,25 €",
        'age,cost\n2,2\n1,$1.50\n3,"$1,200.25"',
        "condition,0,1,2\ncost,1.5,2,1200.25",
        "cost,1.5,2,1200.25",
        "new\tworn\tbad\n1.500\t2\t1 200.25",
        "state,Operating Cost,PM cost,other\na,1.5,1.5,7\nb,2,2,7\nc,1200.25,1200.25,7",
    ],
)
def test_a_list_reads_the_same_however_it_is_saved(read, content, name):
    assert read(content, name) == [1.5, 2, 1200.25]


@pytest.mark.parametrize(
    ("content", "name", "message", "option", "value"),
    [
        ("a;1,234\nb;2", "pm_cost", "row 1: .*'1,234' may be 1234 or 1.234", {"decimal": ","}, [1.234, 2]),
        ("a;2\nb;1.234", "pm_cost", "row 2: .*may be 1.234 or 1234", {"decimal": ","}, [2, 1234]),
        ('a,"1,234"\nb,2', "pm_cost", "row 1: .*may be", {"decimal": "."}, [1234, 2]),
        ("a;0.5\nb;0,5\nc;1,234", "pm_cost", "row 3: .*may be", {"decimal": "."}, [0.5, 0.5, 1234]),
        ("1,5\n2,5", "pm_cost", "row 1: '1,5' may be one number or two", {"decimal": ","}, [1.5, 2.5]),
        ("0,0.5\n1,0.7", "operating_cost", "row 1: .*labels or values", {"labels": "rows"}, [0.5, 0.7]),
        (
            "1,2,3\n4.5,5,6",
            "operating_cost",
            "labels or values",
            {"labels": "none"},
            [[1, 2, 3], [4.5, 5, 6]],
        ),
        ("a,b\n5,6\n7,8", "pm_cost", "row 2: .*one row or one column", {"column": "B"}, [6, 8]),
        ("cm_cost\n5\n7", "pm_cost", "row 1: has no column 'pm_cost'", {"column": "cm_cost"}, [5, 7]),
        (
            "0.75,0,0\n0.2,0.875,0\n0.05,0.125,1",
            "transitions",
            "row 1: .*columns do",
            {"transposed": True},
            WEAR,
        ),
        (
            "to\\from,a,b\na,0.6,0\nb,0.4,1",
            "transitions",
            "opposite",
            {"transposed": True},
            [[0.6, 0.4], [0, 1]],
        ),
        (
            "state,age 0,age 1\n0,5,6\n1,7,8",
            "operating_cost",
            "opposite",
            {"transposed": True},
            [[5, 7], [6, 8]],
        ),
        (workbook(a=[[1, 0]], b=WEAR), "transitions", "has the sheets 'a', 'b'", {"sheet": "b"}, WEAR),
        (workbook(a=[[1.234], ["1,234"]]), "pm_cost", "row 2: .*may be", {"decimal": ","}, [1.234, 1.234]),
    ],
    ids=lambda value: repr(value)[:25],
)
def test_an_ambiguous_table_says_how_to_settle_it(read, content, name, message, option, value):
    with pytest.raises(ValueError, match=rf"t\.csv.*{message}.*{next(iter(option))} = "):
        read(content, name)
    assert read(content, name, **option) == value


def packed(size):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(size))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("title\n\n0.5,0.5\n0.5,0.4", "row 4: each row of transitions must sum to 1, got 0.9"),
        ("75;25\n0;100", "row 1: .*% sign"),
        ("O.5,0.5\n0,1", "row 1: .*must be a number, got 'O.5'"),
        ("0.5,0.5\n0,#REF!", "row 2: .*must be a number"),
        (",a,b\na,0.5,0.5\nA,0,1", "row 3: the label 'A' is given twice"),
        (",b,a,x\na,1,0,0\nb,0,1,0\nc,0,0,1", "labels b, a, x differ"),
        (",bad,failed,new\nbad,.5,.5,0\nfailed,0,1,0\nnew,.5,0,.5", "row 3: .*from new to failed"),
        (",3,2,1\n3,0.5,0.5,0\n2,0,0.5,0.5\n1,0,0,1", "row 2: the labels count down"),
        (",c1,c2,c4\nc1,1,0,0\nc2,0,1,0\nc4,0,0,1", "row 4: .*none left out"),
        ('0.5,"0.5\n0,1\n', "row 1: a quote is not closed"),
        ("", "is empty"),
        ("1\n" * 300_000, "limit of 100,000 rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (b"\xd0\xcf\x11\xe0", "old or an encrypted Excel file"),
        (b"PK\x03\x04 cut short", "not a valid xlsx"),
        (workbook(a=[[0.5, 0.5], [0, "=1-A2"]]), "row 2: the formula in B2 has no saved value"),
        (packed(21_000_000), "unpacks to more than the limit of 20 MB"),
    ],
    ids=label,
)
def test_a_bad_table_is_named_with_its_row(read, content, message):
    with pytest.raises(ValueError, match=rf"t\.csv.*{message}"):
        read(content)


def test_a_formula_gives_its_saved_value(read):
    source = zipfile.ZipFile(io.BytesIO(workbook(a=[[0.25, "=1-A1"], [0, 1]])))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as saved:
        for name in source.namelist():
            saved.writestr(
                name, source.read(name).replace(b"<v />", b"<v/>").replace(b"<v/>", b"<v>0.75</v>")
            )
    assert read(buffer.getvalue()) == [[0.25, 0.75], [0, 1]]


def test_tables_agree_on_the_order_of_their_labels(read, tmp_path):
    (tmp_path / "y.csv").write_text(",logic,memory\nclean,0.9,0.8\ndirty,0,0")
    assert read("memory,5\nlogic,7", "prices", "ProductYield", {"yields": "y.csv"}) == [7, 5]
    (tmp_path / "w.csv").write_text(",clean,dirty\nclean,0.9,0.1\ndirty,0,1")
    others = {"transitions": "w.csv"}
    assert read(",a,b\ndirty,0,0\nclean,0.9,0.8", "yields", "ProductYield", others) == [[0.9, 0.8], [0, 0]]
    with pytest.raises(ValueError, match="labels show the opposite"):
        read(",clean,dirty\na,0.9,0\nb,0.8,0", "yields", "ProductYield", others)
    (tmp_path / "w.csv").write_text(",new,worn,failed\nnew,1,0,0\nworn,0,1,0\nfailed,0,0,1")
    assert read("worn,5\nnew,3", "operating_cost", "Buffer", others) == [3, 5]


@pytest.mark.parametrize(
    "cell", ["1,23,4", "1.2.3", "12,34.5", "1e", "--1", "1e999", "(5)", ".", "1_0", "1 2", "9" * 400]
)
def test_these_are_not_numbers(cell):
    assert not readings(cell)


@pytest.fixture
def week(tmp_path):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)

    def week(name="tasks.csv", change=lambda text: text, encoding="utf-8"):
        (tmp_path / name).write_text(change((EXAMPLES / name).read_text()), encoding)
        return make_parameters(*read_config(tmp_path / "week.toml", changes={}))["instance"]

    return week


def test_the_sample_week_is_read_as_written(week):
    instance = week()
    task = {"name": "Robot calibration", "tool": "CVD 1", "chamber": None, "earliest": 4, "latest": 7}
    assert instance["tasks"][-1] == task | {"duration": 1, "cost": 80, "needs": {"technicians": 1}}
    assert (instance["tools"][1]["buffer"], instance["tools"][1]["arrivals"][:2]) == (240, [50, 90])


def turned(text):
    return "\n".join(map(",".join, zip(*(line.split(",") for line in text.splitlines()), strict=True)))


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("tasks.csv", lambda text: "PM tasks;week 12\n\n" + text.replace(",", ";").replace(".5", ",5")),
        ("tasks.csv", lambda text: text.replace("name,", " Task Name ,").replace("techn", "NEEDS.Techn")),
        ("tasks.csv", lambda text: text.replace("\n", ",\n,,\n").replace("Etch A", "Etch\u00a0A")),
        ("tools.csv", lambda text: text.replace("initial_wip", "Initial WIP").replace("1100", '"1,100"')),
        ("arrivals.csv", turned),
        ("arrivals.csv", lambda text: text.replace("day ", "").replace("tool", "Anlage")),
        ("arrivals.csv", lambda text: turned(text.replace("day ", "").replace("tool", "period"))),
    ],
)
def test_records_read_the_same_however_they_are_saved(week, name, change):
    assert week() == week(name, change)


@pytest.mark.parametrize(
    ("task", "page"), [("Düse prüfen", "cp1252"), ("Очистка камеры и замена кольца", "cp1251")]
)
def test_a_code_page_is_read_with_a_notice(week, task, page):
    with pytest.warns(Notice, match=f"tasks.csv, row 2: .*{page}.*encoding = "):
        assert (
            week(change=lambda text: text.replace("Wet clean", task), encoding=page)["tasks"][0]["name"]
            == task
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("duration", "duraton", "row 1: unknown column 'duraton'; did you mean 'duration'"),
        ("technicians", "technicans", "row 1: .*did you mean 'needs.technicians'"),
        ("cost", "Duration", "row 1: .*both give duration"),
        ("latest", "due", "row 1: has no column 'latest'.*columns = "),
        ("120.5", "120,5", "row 2: .*beyond the header's last column"),
        ("Etch B,3", "Etch C,3", "row 4: .*unknown tool 'Etch C'"),
        ("3,1,6", "3,7,6", "row 4: earliest must be at most latest"),
        ("3,1,6", "3,1,9", "row 4: .*latest must be at most periods"),
        ("3,1,6", "3,2026-03-02,2026-03-07", "row 4: .*first_day"),
    ],
)
def test_a_bad_record_is_named_with_its_row(week, old, new, message):
    with pytest.raises(ValueError, match=f"tasks.csv, {message}"), warnings.catch_warnings(action="ignore"):
        week(change=lambda text: text.replace(old, new))


def test_what_is_not_read_is_named(week):
    with pytest.warns(Notice, match="did not read 'length'.*duration"):
        week(change=lambda text: text.replace("duration", "length"))
    with pytest.warns(Notice, match="row 8: .*totals"):
        assert len(week(change=lambda text: text + "Total,,,,,8,1271,7")["tasks"]) == 6


def test_other_tables(read, tmp_path):
    text = "Class,Cycle,Setup time,pm_time kind,pm_time mean,pm_time\n1,240,3,Exponential,6,\n2,720,4,,,30"
    assert read(text, "pm_classes", "CyclePlanning") == [
        {"name": "1", "cycle": 240, "setup_time": 3, "pm_time": {"kind": "exponential", "mean": 6}},
        {"name": "2", "cycle": 720, "setup_time": 4, "pm_time": 30},
    ]
    (tmp_path / "w.csv").write_text(BARE)
    operations = read(
        "operation,minutes,transitions,yields\netch,5,w.csv,1 90% 0", "operations", "ClusterTool"
    )
    assert operations == {"etch": {"minutes": 5, "transitions": WEAR, "yields": [1, 0.9, 0]}}
    products = read("product,route,price\nw,etch strip,5", "products", "ClusterTool")
    assert products == {"w": {"route": ["etch", "strip"], "price": 5}}

    (tmp_path / "c.csv").write_text("1,2,availability\n1,1,100%\n0,1,60%\nx,0,0")
    (tmp_path / "r.csv").write_text("day,crew,cranes\n1,2,1\n2,3,0")
    (tmp_path / "k.csv").write_text("name,tool,earliest,latest,crew\na,7,27/02/2026,28/02/2026,2")
    (path := tmp_path / "a.toml").write_text(
        "[instance]\nperiods = 2\nresources = 'r.csv'\ntasks = {file = 'k.csv', first_day = 2026-02-27}\n"
        "tools = [{name = 7, throughput = 1, configuration = 'c.csv'}]"
    )
    instance = make_parameters(*read_config(path, "TaskScheduling"))["instance"]
    assert instance["resources"] == {"crew": [2, 3], "cranes": [1, 0]}
    assert instance["tools"][0]["configuration"] == {"11": 1, "01": 0.6, "X0": 0}
    assert [instance["tasks"][0][key] for key in ("earliest", "latest", "needs")] == [1, 2, {"crew": 2}]


def test_percent_is_applied_once(read):
    book = openpyxl.Workbook()
    for row in [("yield (%)", "a"), ("clean", 0.955), ("dirty", 0)]:
        book.active.append(row)
    book.active["B2"].number_format = "0.0%"
    book.save(buffer := io.BytesIO())
    for content in (buffer.getvalue(), "yield (%),a\nclean,95.5\ndirty,0"):
        assert read(content, "yields", "ProductYield") == [[0.955], [0]]
    with pytest.raises(ValueError, match="row 2: the header says %"):
        read("yield (%),a\nclean,0.955\ndirty,0", "yields", "ProductYield")


def test_goals_go_by_their_products_names(read):
    assert read("memory,5\nlogic,7", "goal", "ClusterTool") == {"memory": 5, "logic": 7}


def test_a_window_keeps_the_day_that_is_written(tmp_path):
    (tmp_path / "k.csv").write_text(
        "name,tool,earliest,latest\na,7,2026-03-03T00:00+01:00,2026-03-03T23:00-05:00"
    )
    (path := tmp_path / "a.toml").write_text("[instance]\ntasks = {file = 'k.csv', first_day = 2026-03-02}")
    (task,) = load_config(path, "TaskScheduling").parameters["instance"]["tasks"]
    assert (task["earliest"], task["latest"]) == (2, 2)


def test_a_slip_in_the_first_row_of_a_configuration_is_not_a_header(tmp_path):
    (tmp_path / "c.csv").write_text("A,B,availability\n1,l,100%\n0,1,60%\nx,0,0")
    (path := tmp_path / "a.toml").write_text("[instance]\ntools = [{configuration = 'c.csv'}]")
    with pytest.raises(ValueError, match=r"c\.csv, row 2: must have each chamber's state"):
        load_config(path, "TaskScheduling")
