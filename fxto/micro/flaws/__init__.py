"""Flaws: their laws, and the fits of those to coupon tests, lists of pores and scans."""
