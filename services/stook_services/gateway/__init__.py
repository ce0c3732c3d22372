"""The gRPC face of the server. A gateway keeps no state of its own, so any number can run."""
