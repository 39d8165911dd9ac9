"""Results as Arrow columns, and those as files. Nothing here makes a Python object for a row."""
