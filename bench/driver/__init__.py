"""The benchmark's driver. Start it through bench/run."""
