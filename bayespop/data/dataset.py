"""What the later layers use of this one: `Data`, and reading and writing its folder."""

from bayespop.data.about import ABOUT_FILE
from bayespop.data.folder import NATION_FOLDER, example, folder_files, load, table_files, write_data
from bayespop.data.population import Data, tied

__all__ = [
    "ABOUT_FILE",
    "NATION_FOLDER",
    "Data",
    "example",
    "folder_files",
    "load",
    "table_files",
    "tied",
    "write_data",
]
