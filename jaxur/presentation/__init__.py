"""Findings, tables and the report page, as data and its renderers."""
