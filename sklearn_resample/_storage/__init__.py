"""The stored format, and the migration from the earlier one."""
