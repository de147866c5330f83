"""Analysis of failure ages alone, following the procedure in Vlok (2006), section 1.2.2."""
