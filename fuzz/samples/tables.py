"""Samples of tables of coupons and of pores."""

from fuzz.samples import Sample, encoded, single

_COUPONS = 'stress,failed,volume,note\n412.5,1,500,\n"1,234.5",true,500,"a, b"\n380,0,2e3,\n'
_PORES = "Defects\n\nNo.;Diameter [µm];Volume [mm³];count\n1;41,5;0,00002;1\n2;1.204,5;0,3;2\n"


def table() -> list[Sample]:
    coupons, pores = single("coupons.csv", _COUPONS), single("pores.csv", _PORES)
    return [coupons, pores, encoded(coupons, "utf-16"), encoded(pores, "cp1252")]
