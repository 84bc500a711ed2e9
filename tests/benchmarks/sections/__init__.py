"""One module a section, found by its name. Each has `run(bench)`, which returns a `Report`."""
