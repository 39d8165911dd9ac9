"""Rows as an Excel workbook: a new one, or the user's own with sheets and columns added."""

from indus_prob.columns.workbook.book import Workbook
from indus_prob.columns.workbook.cells import Sheet, Stored

__all__ = ["Sheet", "Stored", "Workbook"]
