"""A snapshot as Parquet with real types, for outputs with `typed: true`."""
