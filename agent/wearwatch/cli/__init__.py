"""The command line. Slow imports stay inside the functions, so that --help is quick."""
