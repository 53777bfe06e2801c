"""The pack file: each of its tables, and how a file is found, read and checked."""
