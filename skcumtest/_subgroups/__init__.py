"""Subgroups: rules that define them, the search for one, and the effect within one."""
