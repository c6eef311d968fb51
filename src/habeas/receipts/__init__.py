"""The owner's secret files, as docs/formats.md defines them."""
