// ALIAS: planning is in `tierstream_simulator::plan`.
