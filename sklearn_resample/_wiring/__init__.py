"""Leads one job through the five stages. The fronts only check options and call this."""
