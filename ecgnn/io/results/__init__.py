"""The files of a `Result`. They lie above it, and the rest of `io` below."""
