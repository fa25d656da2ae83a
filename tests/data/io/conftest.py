import openpyxl
import pandas as pd
import pytest

import bayespop as bp


@pytest.fixture
def read(tmp_path):
    """Imports text, bytes, or a workbook's rows by sheet. Gives the table; keeps the `report`."""

    def call(content, kind="population", name="table.csv", **options):
        path = tmp_path / name
        if isinstance(content, dict):
            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in content.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        elif content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        call.report = bp.import_files(path, tmp_path / "out", kind, overwrite=True, **options)
        return pd.read_csv(tmp_path / "out" / f"{kind}.csv")

    return call
