"""The public functions, one module for each topic. Use them as `gridscan.key_rate` and so on."""
