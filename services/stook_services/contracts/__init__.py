"""The messages of `protos/`, and their conversion to and from the library's values."""
