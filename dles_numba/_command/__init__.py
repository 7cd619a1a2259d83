"""The parts of the `dles` command."""
