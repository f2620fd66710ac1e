"""A seeded mutation fuzzer for the readers of users' files. See docs/verification.md."""
