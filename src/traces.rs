// ALIAS: traces are read in `tierstream_simulator`.
