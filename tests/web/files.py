"""Simulated files as trial managers have them, and their analysis in this process."""

import itertools

import numpy as np
import openpyxl

import stook

HEADER = ["site", "year", "rep", "variety", "yield", "lodging"]
VARIETIES = ["Asano", "Brons", "Café", "Dante", "Elixer", "Faustus", "Gustav", "Hymalaya"]
SITES = ["Köln", "Lübeck", "München", "Nossen"]


def plots(years=(2023, 2024), varieties=VARIETIES):
    """Return rows of site, year, replicate, variety, yield and lodging. Each year has its own."""
    rows = []
    for year, (number, site) in itertools.product(years, enumerate(SITES)):
        random = np.random.default_rng([year, number])
        means = 80 + random.normal(scale=4) + random.normal(scale=1, size=len(varieties))
        for rep, (index, variety) in itertools.product((1, 2, 3), enumerate(varieties)):
            amount = means[index] + 1.2 * index + random.normal(scale=1.5)
            lodging = 10 + 3 * index + random.normal(scale=2)
            rows.append([site, year, rep, variety, round(amount, 1), round(lodging, 1)])
    return rows


def local(paths, plan):
    return stook.analyse(paths, plan, workers=1, tables_only=True)


def assert_same_means(results, expected):
    assert len(expected.arrow("means"))
    assert results.arrow("means").equals(expected.arrow("means"))


def write_csv(path, rows, header=HEADER):
    lines = [",".join(map(str, row)) for row in [header, *rows]]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def write_german(folder):
    """Write 2023 as Excel's German CSV, and 2024 as a workbook with a title. `Feld` is the site."""
    header = ["Feld", "Jahr", "Wdh", "Sorte", "Ertrag", "Lager"]
    lines = [";".join(map(str, row)).replace(".", ",") for row in [header, *plots([2023])]]
    text = folder / "Ernte 2023.csv"
    text.write_bytes("\r\n".join(lines).encode("cp1252"))
    book = openpyxl.Workbook()
    for row in [["Landessortenversuch Winterweizen"], [], header, *plots([2024])]:
        book.active.append(row)
    book.save(folder / "Ernte 2024.xlsx")
    return text, folder / "Ernte 2024.xlsx"
