import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import xsync

OPTIONS = {"epoch": (0, 1), "bin_size": 0.25, "time_unit": "ms"}
SPIKES = "unit,time\né2,10.5\né10,1250\né2,1499.75\né2,2750.5\n"
TRIALS = "onset,condition,contrast\n0,café,0.5\n1000,None,0.25\n2000.5,café,1\n"


def read(*tables, **options):
    return xsync.read_spike_table(*tables, **OPTIONS | options)


def where(data):
    """The (trial, time, unit) of each spike."""
    dims = [data[dim].values.tolist() for dim in data.spikes.dims]
    found = np.argwhere(data.spikes.values).tolist()
    return [tuple(labels[i] for labels, i in zip(dims, at, strict=True)) for at in found]


def assert_is_the_clean_result(data):
    assert where(data) == [(0, 0, "é2"), (1, 0.25, "é2"), (1, 0.25, "é10"), (2, 0.75, "é2")]
    assert data.onset.values.tolist() == [0, 1, 2.0005]
    assert data.condition.values.tolist() == ["café", "None", "café"]
    assert data.contrast.values.tolist() == [0.5, 0.25, 1]


def on_header(change):
    return lambda text: change(text.split("\n")[0]) + text[text.index("\n") :]


def rows_reversed(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *rows[::-1]])


def quoted(text):
    cells = (line.split(",") for line in text.splitlines())
    return "\n".join(",".join(f'"{c.replace(".", ",")}"' for c in row) for row in cells)


CHANGES = {
    "clean": str,
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "old mac": lambda t: t.replace("\n", "\r"),
    "semicolons and decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "semicolons and points": lambda t: t.replace(",", ";"),
    "tabs and decimal commas": lambda t: t.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": quoted,
    "spaces": lambda t: t.replace(",", "   "),
    "spaces and decimal commas": lambda t: t.replace(",", " ").replace(".", ","),
    "spaces below a title": lambda t: "Spike times by unit and trial\n" + t.replace(",", " "),
    "savetxt header": lambda t: "# " + t.replace(",", " "),
    "padded tabs": lambda t: t.replace(",", "\t").replace("0\t", "0\t\t"),
    "upper case and stray spaces": on_header(lambda h: f" {h.upper().replace(',', ' , ')} "),
    "units in the header": on_header(lambda h: h.replace("time", "Time (ms)")),
    "title": lambda t: "Spike times\nMonkey L, day 3\nSession,4\n\n" + t,
    "excel hint": lambda t: "sep=;\n" + t.replace(",", ";"),
    "blank rows": lambda t: "\n" + t.replace("\n", "\n\n ,\n  \n"),
    "comments": lambda t: t + "# checked, twice, by, eye, today\n",
    "trailing separators": lambda t: t.replace("\n", ",,\n"),
    "exponents": lambda t: t.replace("1250", "1.25E+03").replace("1000", "1e3"),
    "thousands": lambda t: t.replace("1499.75", '"1,499.75"').replace("1000", '"1,000"'),
    "unsorted": rows_reversed,
    "decomposed accents": lambda t: t.replace("é", "e\u0301", 1),
    "row of units": on_header(lambda h: h + ("\n,ms" if "unit" in h else "\n(ms),,%")),
    "full-width digits": lambda t: t.replace("0.5", "０．５"),
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_ordinary_files_give_the_clean_result(write, change):
    tables = write("pointes é.csv", change(SPIKES)), write("trials.csv", change(TRIALS))
    assert_is_the_clean_result(read(*tables))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(write, encoding, caplog):
    assert_is_the_clean_result(read(write("s", SPIKES, encoding), write("t", TRIALS, encoding)))
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


def test_another_code_page_must_be_named(write):
    path = write("s.csv", "unit,time\nнейрон,1\n", "cp1251")
    with pytest.raises(ValueError, match=r"row 2 of .*s\.csv.*encoding="):
        read(path)
    assert read(path, encoding="cp1251").unit.item() == "нейрон"


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    for title, text in (("Spikes", SPIKES), ("Trials", TRIALS)):
        sheet = book.create_sheet(title)
        sheet.append(["Monkey L"])
        for line in ["", *text.splitlines()]:
            cells = [float(c) if c[:1].isdigit() else c or None for c in line.split(",")]
            sheet.append([None, *cells])
    book.save(path := tmp_path / "book.xlsx")
    assert_is_the_clean_result(read((path, "spikes"), (path, "Trials")))
    with pytest.raises(ValueError, match="sheets 'Spikes', 'Trials'"):
        read(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(ValueError, match=r"book\.xlsx, which cannot be read"):
        read(path)


def test_trials_from_memory_and_lazy_bins(write, lazily):
    table = pd.read_csv(write("t.csv", TRIALS), keep_default_na=False)
    assert_is_the_clean_result(lazily(read(write("s.csv", SPIKES), table, lazy=True)))


def test_columns_by_name_or_position(write):
    trials = write("t.csv", "Flash,Nr\n1000,8\n0,7\n")
    named = {"onset_column": "flash", "trial_column": "NR"}
    data = read(
        write("s", "Zelle;Zeit\n3;1300\n"), trials, unit_column="zelle", time_column="Zeit", **named
    )
    assert where(data) == [(8, 0.25, 3)]
    assert read(write("s", "1300 3\n"), trials, unit_column=1, time_column=0, **named).identical(
        data
    )


@pytest.mark.parametrize(
    "text", ["0\n1000.5\n", "onset\n0\n1000,5\n", "Onsets\nonset (s)\n0\n1.0005"]
)
def test_a_single_column_of_onsets(write, text):
    assert read(write("s.csv", SPIKES), write("t.txt", text)).onset.values.tolist() == [0, 1.0005]


def test_a_first_row_that_reads_like_a_header_is_not_lost(write):
    data = read(write("s.txt", "cell 10\ncell 600\n"), unit_column=0, time_column=1)
    assert where(data) == [(0, 0, "cell"), (0, 0.5, "cell")]


def test_events_that_read_like_headers_stay_data(write):
    path = write("t.csv", "onset,event,kind\n0,start,novel\n1000,start,repeat\n2000,start,novel\n")
    data = read(write("s.csv", SPIKES), path)
    assert data.kind.values.tolist() == pd.read_csv(path).kind.tolist()


def test_empty_cells_between_tabs_are_not_padding(write):
    rows = (f"{i}000\t0.3\t\n" if i % 2 else f"{i}000\t\t0.4\n" for i in range(1, 61))
    path = write("t.tsv", "onset\tleft\tright\n" + "".join(rows))
    data, expected = read(write("s.csv", SPIKES), path), pd.read_csv(path, sep="\t")
    np.testing.assert_array_equal([data.left, data.right], [expected.left, expected.right])


def test_a_plural_unit_in_a_header(write):
    assert read(write("s.csv", SPIKES), write("t.csv", "onset (msecs)\n1000\n")).onset.item() == 1


def test_facts_with_gaps_survive_a_store(write, route):
    text = "onset,kind,dose,time,a/b\n0,,#DIV/0!,1,x\n1000,é,inf,2,y\n"
    data = route(read(write("s.csv", SPIKES), write("t.csv", text)))
    np.testing.assert_array_equal(data.dose, [np.nan, np.inf])
    assert data.kind[1] == "é"
    assert data.kind.isnull()[0] or data.kind[0] == ""
    assert (data.trial_time.values.tolist(), data.a_b.values.tolist()) == ([1, 2], ["x", "y"])


def test_times_in_samples(write):
    path = write("s.csv", "cluster_id,spike_time\n1,7500\n")
    assert where(read(path, time_unit="samples", sampling_rate=30_000)) == [(0, 0.25, 1)]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("10 2 2.0", [2, 10]),
        ("1.1 1.10", ["1.1", "1.10"]),
        ("007 1", ["1", "007"]),
        ("NA b", ["b", "NA"]),
    ],
)
def test_labels_are_never_merged_or_lost(write, labels, expected):
    text = "unit,time\n" + "".join(f"{label},1\n" for label in labels.split())
    assert read(write("s.csv", text)).unit.values.tolist() == expected


def test_labels_that_differ_in_case_are_pointed_out(write):
    with pytest.warns(UserWarning, match="'café' and 'Café' in column 'condition'"):
        read(write("s.csv", SPIKES), write("t.csv", TRIALS + "3000,Café,1\n"))


CUT = "trial,unit,area,time,condition\n10,1,V1,300,b\n2,1,V1,0,a\n2,2,V4,800,a\n"


def test_a_trial_column_with_facts_about_trials_and_units(write):
    data = read(write("s.csv", CUT))
    assert where(data) == [(2, 0, 1), (2, 0.75, 2), (10, 0.25, 1)]
    assert data.condition.to_series().to_dict() == {2: "a", 10: "b"}
    assert data.area.to_series().to_dict() == {1: "V1", 2: "V4"}
    assert where(read(write("s.csv", CUT), units=[2])) == [(2, 0.75, 2)]


def test_a_trial_table_keeps_trials_without_spikes(write):
    data = read(write("s.csv", CUT), write("t.csv", "Trial No,RT\n10,0.4\n5,n/a\n2,0.3\n"))
    assert where(data) == [(2, 0, 1), (2, 0.75, 2), (10, 0.25, 1)]
    assert data.trial.values.tolist() == [2, 5, 10]
    np.testing.assert_array_equal(data.rt, [0.3, np.nan, 0.4])
    with pytest.raises(ValueError, match="'10' in row 2, column 'trial'"):
        read(write("s.csv", CUT), {"trial": [2, 5]})


def test_trial_labels_beside_onsets(write):
    trials, head = write("t.csv", "trial,onset\n1,5000\n2,9000\n"), "trial,unit,time\n"
    for rows in ("1,0,300\n2,0,600\n", "1,0,5300\n2,0,9600\n"):
        data = read(write("s.csv", head + rows), trials)
        assert where(data) == [(1, 0.25, 0), (2, 0.5, 0)]
        assert data.onset.values.tolist() == [5, 9]
    tables = (
        write("s.csv", head + "1,0,300\n2,0,600\n"),
        write("t.csv", "trial,onset\n1,250\n2,250\n"),
    )
    with pytest.raises(ValueError, match="one way to align"):
        read(*tables)
    assert where(read(*tables, onset_column="onset")) == [(1, 0, 0), (2, 0.25, 0)]
    assert where(read(*tables, trial_column="trial")) == [(1, 0.25, 0), (2, 0.5, 0)]


def test_numbers_that_start_anew_are_not_merged(write):
    path = write("s.csv", "Channel,Unit,Direction,Trial,Timestamp\n1,1,0,1,0\n2,1,90,1,500\n")
    with pytest.raises(ValueError, match=r"unit_column=\['channel', 'unit'\]"):
        read(path)
    with pytest.raises(ValueError, match=r"trial_column=\['direction', 'trial'\]"):
        read(path, unit_column=["channel", "unit"])
    data = read(path, unit_column=["channel", "unit"], trial_column=["direction", "trial"])
    assert where(data) == [("0-1", 0, "1-1"), ("90-1", 0.5, "2-1")]
    assert data.direction.values.tolist() == [0, 90]
    assert data.channel.values.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("iTrial,unit,time\n1,1,0\n2,1,500\n", "itrial"),
        ("Versuch,unit,time\n" + "1,1,0\n" * 3 + "2,1,500\n" * 3, "versuch"),
        ("odor,trial,unit,time\nlemon,1,1,0\nmint,1,1,500\n", ["odor", "trial"]),
    ],
)
def test_trials_are_not_pooled_quietly(write, text, columns):
    path = write("s.csv", text)
    with pytest.warns(UserWarning, match=re.escape(f"trial_column={columns!r}")):
        assert read(path).sizes["trial"] == 1
    assert [time for _, time, _ in where(read(path, trial_column=columns))] == [0, 0.5]


def test_labelled_trials_on_one_clock_need_their_onsets(write):
    rows = "".join(f"{time // 2000},1,{time}\n" for time in range(0, 8000, 125))
    path = write("s.csv", "trial,unit,time\n" + rows)
    with pytest.warns(UserWarning, match="run on from each trial to the next.*trials="):
        read(path)
    assert (read(path, {"onset": [0, 2000, 4000, 6000]}).spikes == 2).all()


def test_measurements_of_each_spike_are_left_out_quietly(write):
    text = "unit,time,amplitude,width\n" + "".join(f"1,{i},{i % 7},0.{i}\n" for i in range(50))
    assert read(write("s.csv", text)).spikes.sum() == 50


def test_units_of_different_animals_are_not_merged(write):
    with pytest.raises(ValueError, match=r"unit_column=\['mouse', 'unit'\]"):
        read(write("s.csv", "mouse,unit,time\nA,1,0\nB,1,500\n"), write("t.csv", TRIALS))


def test_numbered_rows_out_of_order_beside_event_codes(write):
    spikes = write("s.csv", "unit,time\n9,0\n1,300\n9,1000\n")
    with pytest.warns(UserWarning, match="trial 1 follows trial 2"):
        read(spikes, write("t.csv", "trial,kind\n2,a\n1,b\n"), onset_code=9)


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [("unit\ttime\n1\t1,250\n", 1.25, 0), ("unit;time\n1;1.250\n", 0, 1.25)],
)
def test_a_mark_that_may_group_thousands_must_be_named(write, text, point, comma):
    path = write("s.csv", text)
    with pytest.raises(ValueError, match=r"row 2, column 'time'.*decimal="):
        read(path)
    assert where(read(path, epoch=(0, 2), decimal="."))[0][1] == point
    assert where(read(path, epoch=(0, 2), decimal=","))[0][1] == comma


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "no rows"),
        ("unit,time\n", {}, "rows of data"),
        ("Title\n\nunit,time\n1,2\n\n1,oops\n", {}, "'oops' in row 6, column 'time'"),
        ("unit,time\n1,2\n1", {}, "an empty cell in row 3"),
        ("unit,time\n1,2\n,3\n", {}, "an empty cell in row 3, column 'unit'"),
        ("unit,time\n1,inf\n", {}, "'inf' in row 2"),
        ("unit,time\n1,2\nunit,time\n1,3\n", {}, "'time' in row 3"),
        ("unit,time\n1,2,5\n1,3,5\n", {}, "3 in row 2.*Decimal commas"),
        ("unit,time\n" + "1,2\n" * 400 + "1,2,3,4,5\n", {}, "more cells in row 402"),
        ('unit,time\n1,2\n"1,3\n1,4\n', {}, "never closed in row 3"),
        ("unit id time amp\n1 2 3\n", {}, "4 cells a row.*3 in row 2"),
        ("unit,time\n1,2\n1,\0\0\0", {}, "binary data in row 3"),
        ("1 2\n1 3\n", {}, "no header.*time_column=0"),
        ("a,b\n1,2\n", {}, "columns 'a', 'b'.*time_column="),
        ("unit,cluster,time\n1,2,3\n", {}, "'unit', 'cluster'.*unit_column="),
        ("unit,time,Time\n1,2,3\n", {}, "'time' twice"),
        ("unit,time_s\n1,2\n", {}, "times in 'ms'.*'time_s'"),
        ("unit,time\n1,2\n", {"time_column": "when"}, "time_column='when'"),
        ("unit,time\n1,2\n", {"units": [5]}, "labels among 1"),
        (
            "unit,time\n1,2\n1,3\n1,5e11\n",
            {"epoch": None, "bin_size": 0.001},
            "'5e11' in row 4.*1e\\+03 GB",
        ),
    ],
)
def test_bad_tables_are_refused_by_name(write, text, options, message):
    with pytest.raises(ValueError, match=message) as error:
        read(write("bad.csv", text), **options)
    assert "bad.csv" in str(error.value)


def test_a_repeated_onset_is_refused(write):
    with pytest.raises(ValueError, match=r"a different onset in each row.* row 5 of .*t\.csv"):
        read(write("s.csv", SPIKES), write("t.csv", TRIALS + "1000,x,1\n"))


def test_v1_matches_a_count_in_ticks_of_its_clock(data_folder):
    paths = [data_folder / f"berens-v1-csv/nds_cl_4_{p}.csv" for p in ("spiketimes", "stimulus")]
    data = read(*paths, epoch=(0, 2), bin_size=0.001)
    spikes, stimuli = (np.loadtxt(path, delimiter=",", skiprows=1) for path in paths)
    ticks, expected = np.rint(spikes[:, 1] * 30).astype(int), np.zeros((176, 2000, 41), "i2")
    for trial, onset in enumerate(np.rint(stimuli[:, 0] * 30).astype(int)):
        kept = (ticks >= onset) & (ticks < onset + 60_000)
        np.add.at(
            expected[trial], ((ticks[kept] - onset) // 30, spikes[kept, 0].astype(int) - 1), 1
        )
    np.testing.assert_array_equal(data.spikes, expected)
    np.testing.assert_array_equal(data.dir, stimuli[:, 1])


@pytest.mark.parametrize(
    ("name", "codes", "units"),
    [("winny131_23", [121, 122, 123, 124], [2, 3]), ("jenny201_345_preprocessed", [12], [0, 1, 2])],
)
def test_motor_cortex_with_events_among_the_spikes(data_folder, name, codes, units):
    path = data_folder / f"riehle-ue/{name}.gdf"
    data = read(path, epoch=(-1.8, 0.3), bin_size=0.005, onset_code=codes, units=units)
    code, time = np.loadtxt(path).T
    onsets, edges = time[np.isin(code, codes)], np.arange(-1800, 301, 5) - 0.5
    expected = [[np.histogram(time[code == u] - t, edges)[0] for u in units] for t in onsets]
    assert data.sizes["trial"] == 128
    np.testing.assert_array_equal(data.spikes.transpose("trial", "unit", "time"), expected)
    np.testing.assert_array_equal(data.code, code[np.isin(code, codes)])
