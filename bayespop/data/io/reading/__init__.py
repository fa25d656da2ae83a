"""From the bytes of a file to cells, labels and numbers, whatever the table is about."""
