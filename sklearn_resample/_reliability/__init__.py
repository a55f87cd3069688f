"""Everything that casts doubt on a number: withholding, notes and warnings."""
