"""Tables of coupons and pores, as spreadsheets and CT software save them."""

import re

import numpy as np
import pytest

from fxto.errors import InputError
from fxto.micro.flaws.measurements import read_coupons, read_pores
from fxto.problem.settings import Units
from fxto.runtime.remarks import collecting_remarks

MM = Units(length="mm", stress="MPa")


def written(folder, content):
    path = folder / "t.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    "content",
    [
        "stress,failed\n1234.5,1\n980,0\n",
        '\ufeffStress,Failed,Note\r\n1234.5,TRUE,"a, b"\r\n980,FALSE,\r\n,,\r\n',
        "sep=;\nNr;Stress [MPa];failed\n1;1.234,5;WAHR\n2;980;FALSCH\n",
        'stress,run-out\r"1,234.5",no\r980,yes',
        "Prüfung 7\n\nstress (GPa)\tfailed\n1,2345\t1,0\n0,98\t0,0\n".encode("utf-16"),
        "Maß;stress in N/mm²;failed\n1;1 234,5;1\n# a remark\n2;9,8E+02;0\n".encode("cp1252"),
    ],
)
def test_coupons_are_read_in_every_dialect(content, tmp_path):
    found = read_coupons(written(tmp_path, content), MM)
    assert found["stress"] == pytest.approx([1234.5, 980])
    assert found["failed"].tolist() == [True, False]


@pytest.mark.parametrize(
    "content",
    [
        f"sqrt_area\n{np.pi**0.5 / 10}",
        f"√area (µm)\n{np.pi**0.5 * 100}".replace(".", ","),
        "Defect analysis, part 4\nNo.;Probability;Diameter [mm];Volume [mm³]\n1;0,9;0,2;0,001",
        f"id,Volume [µm^3]\n1,{np.pi / 6 * 200**3}",
    ],
)
def test_a_pore_has_the_same_size_by_any_measure(content, tmp_path):
    assert read_pores(written(tmp_path, content), MM)[0] == pytest.approx([np.pi**0.5 / 10])


def test_a_unit_that_cannot_be_compared_is_remarked_on(tmp_path):
    with collecting_remarks() as remarks:
        read_pores(written(tmp_path, "diameter [µm]\n40"), Units())
    assert "give units.length" in remarks[0]


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        ("stress,volume\n300,1\n310,-2\n", ", row 3: volume is '-2', and should be a number above"),
        ("stress,volume\n\n300,\n", ", row 3: volume is empty"),
        ("stress\n300\nnan\n", ", row 3: stress is 'nan'"),
        ("stress,failed\n300,maybe\n", ", row 2: failed is 'maybe', and should be 1 or 0"),
        ("load,volume\n300,1\n", ", row 1: has no column named stress"),
        ("", ", row 1: has no column named stress"),
        ('stress,volume\n"1,234",1\n', ", row 2: stress is '1,234', and its comma may part"),
        ("stress,volume\n300,5,1\n", ", row 2: has more cells than the header"),
        ("stress,Stress\n1,2\n", ", row 1: has two columns for stress"),
        ("stress [kg]\n1\n", " gives its stress in kg"),
        (b"PK\3\4", ": is a spreadsheet's own file"),
    ],
)
def test_a_bad_table_is_refused_with_its_file_and_row(content, fault, tmp_path):
    with pytest.raises(InputError, match=re.escape(f"t.csv{fault}")):
        read_coupons(written(tmp_path, content), MM)
