"""Small tools that know nothing of astronomy: arrays, times, files, tables, TOML, downloads and child processes."""
