"""Reports: a summary becomes a document of plain blocks, which each format then lays out."""
