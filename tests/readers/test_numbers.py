import pytest

from tests.readers.samples import as_text, cells, note


def column(values, separator=";"):
    return as_text(
        [["gen", "rep", "yield"], *([f"G{n}", 1, value] for n, value in enumerate(values))],
        separator,
    )


@pytest.mark.parametrize(
    ("separator", "written", "numbers"),
    [
        (";", ["4,5", "0", "-1,25", "1.234,5"], [4.5, 0, -1.25, 1234.5]),
        (",", ["1,234.5", "987.5", "2,000"], [1234.5, 987.5, 2000]),
        (",", ["1,234", "5,678"], [1234, 5678]),
        (",", ["1.234", "5.678", "6"], [1.234, 5.678, 6]),
        (";", ["1,234", "5,678"], [1.234, 5.678]),
        (";", ["1.234", "987", "2.500"], [1234, 987, 2500]),
        ("\t", ["1,234", "987"], [1234, 987]),
        ("\t", ["4,512", "5"], [4.512, 5]),
        (";", ["1 234,5", "1\xa0000", "2'500", "12 345 678"], [1234.5, 1000, 2500, 12345678]),
        (",", ["1,23,456", "1,234,567"], [123456, 1234567]),
        (",", ["4.5", "4,5", "4.7", "4,512"], [4.5, 4.5, 4.7, 4.512]),
        (",", ["1e3", "+2.5E-1", ".5", "5.", "−3", "１２．５"], [1000, 0.25, 0.5, 5, -3, 12.5]),
        (",", ["5.2kg", "5.1", "4.9 kg"], [5.2, 5.1, 4.9]),
        (";", ["12%", "7,5 %"], [12, 7.5]),
        (
            ",",
            ["39.1,2020-07-22 10:00:00", "40,2020-07-22T10:00:00-0400", ",2020-07-22"],
            [39.1, 40, None],
        ),
        (",", ["", "NA", "n/a", "NaN", ".", "*", "-", "#VALUE!", "#DIV/0!", "0"], [None] * 9 + [0]),
    ],
)
def test_spellings_of_numbers(read, separator, written, numbers):
    assert cells(read(column(written, separator)), "yield") == numbers


@pytest.mark.parametrize(
    "word",
    ["dead", "<0.1", "inf", "1e999", "4.5.1", "4-5", "2021-04-05", "5²", "1a", "0x1F", "4 5"],
)
def test_text_among_numbers_is_refused_by_line_column_and_value(read, word):
    error = read.refusal(column(["4.5", word, "5.5"]))
    place = {"file": "a.csv", "line": "3", "column": "yield"}
    assert error.facts == place | {"value": word, "word": word}
    assert f'missing = ["{word}"]' in error.message
    assert cells(read(column(["4.5", word, "5.5"]), missing=(word,)), "yield") == [4.5, None, 5.5]


def test_a_word_on_the_first_plot_is_no_row_of_units(read):
    assert "line 2" in read.refusal("gen,yield\nA,4/5\nB,5\nC,4").message


@pytest.mark.parametrize("written", [["5.2", "5200g", "5.1"], ["5kg", "6lb"]])
def test_another_unit_is_refused(read, written):
    assert "line 3" in read.refusal(column(written)).message


@pytest.mark.parametrize(
    ("separator", "written"), [("\t", ["1,234", "5,678"]), (",", ["1.234", "987"])]
)
def test_a_mark_that_could_be_either_is_settled_by_the_plan(read, separator, written):
    content, mark = column(written, separator), written[0][1]
    assert f'[input] decimal = "{mark}"' in read.refusal(content).message
    assert cells(read(content, decimal=mark), "yield")[0] == 1.234
    assert cells(read(content, decimal=",."[mark == ","]), "yield")[0] == 1234


def test_other_columns_settle_the_mark(read):
    plots = read("gen;yield;moisture\nA;5.120;14,5\nB;6.300;15,1\n")
    assert cells(plots, "yield") == [5120, 6300]
    assert "thousands separator" in note(plots, "decimal_mark").message


@pytest.mark.parametrize(
    ("written", "reason"),
    [
        (["5.120", "6.300"], "decimal_mark"),
        (["4.5", "4,6", "4.7"], "mixed_decimal_marks"),
        (["4.5", "4.6kg"], "unit_in_cell"),
        (["4.5", "-9"], "code_for_missing"),
        (["4.5", "999"], "code_for_missing"),
    ],
)
def test_guesses_and_oddities_are_warned_of(read, written, reason):
    assert note(read(column(written)), reason).level == "warning"


def test_a_number_can_be_the_code_for_missing(read):
    assert cells(read(column(["4,5", "-9", "-9,0"]), missing=("-9",)), "yield") == [4.5, None, None]
